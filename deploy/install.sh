#!/usr/bin/env bash
# Installs, upgrades or removes a Hearthgrid service on 64-bit Raspberry Pi OS or Debian. docs/deploy.md has more.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [--aggregator [--train] [--ray]] [--prefix DIR] [--rollback | --uninstall]

Installs the gateway from this checkout, or upgrades it. Settings and data are never touched.

  --aggregator   Act on the aggregator, not the gateway.
  --train        With the aggregator, add torch (several GB) to retrain the load forecast. Upgrades keep it.
  --ray          With the aggregator, add Ray to use a cluster. Upgrades keep it.
  --prefix DIR   Change nothing outside DIR: no packages, no user, no service. It needs no root.
  --rollback     Go back to the release before the last upgrade.
  --uninstall    Stop and remove the service. Its settings, data and user stay.
END
}

say() { printf '%s\n' "$@"; }
fail() { say "error: $1" >&2; exit "${2:-1}"; }
refuse() { fail "$1" 2; }
on_system() { [ -z "$prefix" ]; }

read_flags() {
    name=hearth-edge extras=devices prefix='' action=install_release train='' ray=''
    while [ $# -gt 0 ]; do
        case $1 in
            --aggregator) name=hearth-aggregator extras=postgres ;;
            --train) train=yes ;;
            --ray) ray=yes ;;
            --prefix)
                [[ ${2:-} == [!-]* ]] || refuse "--prefix needs a folder"
                prefix=$(realpath -m -- "$2")
                # The path goes into a unit and a script as it is.
                [[ $prefix =~ ^/[A-Za-z0-9._+/-]+$ ]] ||
                    refuse "--prefix: choose a folder below / whose path has only letters, digits and . _ + -"
                shift
                ;;
            --rollback | --uninstall)
                [ "$action" = install_release ] || refuse "give only one of --rollback and --uninstall"
                action=${1#--}
                ;;
            -h | --help) usage && exit ;;
            *) refuse "there is no option $1. --help lists them" ;;
        esac
        shift
    done
    [ -z "$train" ] || [ $name = hearth-aggregator ] || refuse "--train is for the aggregator. Add --aggregator"
    [ -z "$ray" ] || [ $name = hearth-aggregator ] || refuse "--ray is for the aggregator. Add --aggregator"
    checkout=$(dirname "$(dirname "$(realpath "$0")")")
    base=$prefix/opt/$name settings=$prefix/etc/$name data=$prefix/var/lib/$name
    unit=$prefix/etc/systemd/system/$name.service wrapper=$prefix/usr/local/bin/$name
    broker_unit=$prefix/etc/systemd/system/hearth-broker.service
    ingest_unit=$prefix/etc/systemd/system/hearth-ingest@.service
}

check_machine() {
    # A 32-bit Raspberry Pi OS runs on a 64-bit kernel, so uname would not tell.
    [ "$(getconf LONG_BIT)" = 64 ] ||
        refuse "this system is 32-bit, and the solver and ONNX Runtime need 64. Install the 64-bit Raspberry Pi OS"
    python=python3
    if on_system; then
        [ "$(id -u)" = 0 ] || refuse "this needs root. Run it with sudo, or try it out with --prefix DIR"
        [ -d /run/systemd/system ] || refuse "systemd is not running here. Use deploy/compose.yaml, or --prefix DIR"
        # A Python in somebody's home would be out of the service's reach.
        python=/usr/bin/python3
    fi
}

check_python() {
    local found
    found=$("$python" -V 2>/dev/null) || found="no Python"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        refuse "this needs Python 3.11 or later, and found $found. Raspberry Pi OS has it from Bookworm (12) on"
}

install_packages() {
    local package wanted=(python3-venv ca-certificates) missing=()
    # For names such as homeassistant.local.
    if [ $name = hearth-edge ]; then wanted+=(libnss-mdns); else wanted+=(mosquitto); fi
    command -v apt-get >/dev/null || return 0
    for package in "${wanted[@]}"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "Installing ${missing[*]}"
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null ||
        fail "apt could not install ${missing[*]}. Check the network, and run this again"
}

make_user_and_folders() {
    local folder owner=() folders=("$data")
    if [ $name = hearth-edge ]; then folders+=("$settings"); fi
    if on_system; then
        owner=(-o "$name" -g "$name")
        id "$name" &>/dev/null ||
            useradd --system --user-group --home-dir "$data" --no-create-home --shell /usr/sbin/nologin "$name"
        if [ $name = hearth-edge ]; then usermod --append --groups dialout "$name"; fi
    fi
    for folder in "${folders[@]}"; do
        [ -d "$folder" ] || install -d -m 700 "${owner[@]}" "$folder"
    done
}

# Sets $release. Until it is switched to, nothing that runs depends on it.
build_release() {
    local version modules=edge_agent.runtime.daemon,pymodbus,serial
    if [ $name = hearth-aggregator ]; then modules=aggregator.daemon,psycopg; fi
    if [ -n "$train" ] || [ -e "$base/current/bin/torchrun" ]; then extras+=,train modules+=,torch; fi
    if [ -n "$ray" ] || [ -e "$base/current/bin/ray" ]; then extras+=,ray modules+=,ray; fi
    version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$checkout/pyproject.toml")
    mkdir -p "$base/releases"
    release=$(mktemp -d "$base/releases/$version-$(date -u +%Y%m%d)-XXXX")
    chmod 755 "$release"
    say "Installing $name $version. On a Raspberry Pi this takes a few minutes"
    # /tmp may be in memory, and too small.
    local -x TMPDIR=$release/tmp
    mkdir "$TMPDIR"
    "$python" -I -m venv "$release" || fail "$python cannot make a venv. Install python3-venv"
    "$release/bin/python" -I -m pip install -qq --disable-pip-version-check --no-cache-dir --only-binary :all: \
        "${checkout}[$extras]" || fail "pip failed, for the cause above. The installed release, if any, is unchanged"
    { "$release/bin/python" -I -c "import $modules" && "$release/bin/python" -I "$release/bin/$name" --version; } \
        >/dev/null || fail "the new release does not run here. The installed release, if any, is unchanged"
    rm -rf "$TMPDIR"
    unit_of "$name" >"$release/unit"
    if [ $name = hearth-aggregator ]; then
        unit_of hearth-broker >"$release/broker-unit"
        unit_of hearth-ingest@ >"$release/ingest-unit"
    fi
    sed "s#@NAME@#$name#; s#@PREFIX@#$prefix#" "$checkout/deploy/wrapper.sh" >"$release/wrapper"
    # After a power cut, the link must not lead to files that never reached the card.
    sync --file-system "$release"
}

unit_of() { sed -E "s#([=\ -])(/(opt|etc|var/lib)/)#\1$prefix\2#g" "$checkout/deploy/$1.service"; }
point() { ln -sfn "$2" "$base/$1.new" && mv -T "$base/$1.new" "$base/$1"; }
put() { install -D -m "$1" "$2" "$3.new" && sync "$3.new" && mv -T "$3.new" "$3"; }

use_release() {
    point current "$1"
    put 644 "$1/unit" "$unit"
    if [ -e "$1/broker-unit" ]; then put 644 "$1/broker-unit" "$broker_unit"; fi
    if [ -e "$1/ingest-unit" ]; then put 644 "$1/ingest-unit" "$ingest_unit"; fi
    put 755 "$1/wrapper" "$wrapper"
    if on_system; then systemctl daemon-reload; fi
}

# Restarts the service only if it was running, and goes back if it then does not start.
switch_to() {
    local old
    old=$(readlink "$base/current" || true) was_running=''
    if on_system && [[ $(systemctl is-active "$name") =~ ^(active|activating)$ ]]; then was_running=yes; fi
    # Between the stop and the start, an interruption would leave the home without its gateway.
    trap '' INT HUP
    # The release that took the devices hands them back.
    if [ -n "$was_running" ]; then systemctl stop "$name"; fi
    use_release "$1"
    if [ -n "$was_running" ] && ! systemctl start "$name"; then
        journalctl --unit "$name" --lines 20 --no-pager >&2 || true
        systemctl stop "$name"
        use_release "$old"
        systemctl start "$name" || fail "neither release starts. See: journalctl -u $name"
        fail "that release did not start, so the one before it is running again"
    fi
    if [ -n "$old" ]; then point previous "$old"; fi
}

prune() {
    local each
    for each in "$base"/releases/*; do
        [ "$each" -ef "$base/current" ] || [ "$each" -ef "$base/previous" ] || rm -rf "$each"
    done
}

lock() {
    mkdir -p "$base" || refuse "$base cannot be made"
    exec 9<"$base"
    flock --nonblock 9 || fail "another installer is at work in $base. Wait for it to end"
}

next_steps() {
    local command=$name start="sudo systemctl enable --now $name"
    if ! on_system; then
        command=$wrapper start="$wrapper run"
        if [ $name = hearth-aggregator ]; then start="$wrapper serve"; fi
    fi
    if [ -n "$was_running" ]; then
        say "Upgraded and restarted. See how it is doing with: $command status"
    elif [ $name = hearth-aggregator ] && on_system; then
        say "Installed. Next:" "  $command init --host NAME" "  $start hearth-broker" "  $command invite HOME"
    elif [ $name = hearth-aggregator ] || [ -e "$settings/home.toml" ]; then
        say "Installed, and not started. Next:" "  $start" "  $command status"
    else
        say "Installed. To set the home up from a phone:" "  $command password"
        if on_system; then
            say "  echo HEARTH_EDGE_PAGE_HOST=0.0.0.0 | sudo tee -a /etc/default/$name" "  $start"
        else
            say "  $start --page-host 0.0.0.0"
        fi
        say "  Then open https://${HOSTNAME%%.*}.local:8751" \
            "Or in this terminal:" "  $command init" "  $command check" "  $start" "  $command status" \
            "It only watches until you switch control on, on the page or with: $command control on"
    fi
}

install_release() {
    [ -f "$checkout/pyproject.toml" ] || refuse "$checkout is not a Hearthgrid checkout. Run deploy/install.sh in one"
    # Where there is no Python yet, apt brings it.
    if [ -x "$python" ] || ! on_system; then check_python; fi
    if on_system; then install_packages && check_python; fi
    lock
    trap prune EXIT
    build_release
    make_user_and_folders
    switch_to "$release"
    next_steps
}

rollback() {
    [ -d "$base/previous" ] || refuse "there is no earlier release of $name in $base"
    lock
    switch_to "$(readlink "$base/previous")"
    say "Went back to $(readlink "$base/current")"
}

uninstall() {
    [ -d "$base" ] || refuse "$name is not installed in $base"
    lock
    if on_system && [ -e "$unit" ]; then systemctl disable --now --quiet "$name"; fi
    if [ $name = hearth-aggregator ] && [ -e "$broker_unit" ]; then
        if on_system; then systemctl disable --now --quiet hearth-broker hearth-ingest@{1..16}; fi
        rm -f "$broker_unit" "$ingest_unit"
    fi
    rm -rf "$unit" "$wrapper" "$base"
    if on_system; then systemctl daemon-reload; fi
    say "Removed $name. Its data stays in $data"
    if [ -d "$settings" ]; then say "Its settings stay in $settings"; fi
}

read_flags "$@"
check_machine
$action
