#!/usr/bin/env bash
# Runs a command on the service's settings and data, as the service's user. install.sh fills in the next line.
name='@NAME@' prefix='@PREFIX@'
set -euo pipefail

program=$prefix/opt/$name/current/bin/$name
data=$prefix/var/lib/$name
command=${1:-}

# These work on the caller's own files. A simulated home in particular must stay out of the real one's store.
case $name:$command in
    *: | *:-* | *:plan | *:backtest | *:fit-building | *:convert | hearth-aggregator:join) exec "$program" "$@" ;;
    *:capacity | *:shed | *:clear | *:train-device | *:learn | *:*prices | *:incentives | *:settle) exec "$program" "$@" ;;
esac
for argument; do
    if [ "$argument" = --help ] || [ "$argument" = --simulate ]; then exec "$program" "$@"; fi
done

as_service=()
if [ -z "$prefix" ] && [ "$(id -un)" != "$name" ]; then
    if [ "$(id -u)" != 0 ]; then exec sudo -- "$0" "$@"; fi
    as_service=(setpriv --reuid "$name" --regid "$name" --init-groups --no-new-privs)
fi

shift
arguments=("$@")
if [ "$name" = hearth-edge ]; then
    export HEARTH_EDGE_HOME=$prefix/etc/$name/home.toml HEARTH_EDGE_DATA_DIR=$data
else
    export HEARTH_AGGREGATOR_DATA_DIR=$data
fi
if [ ${#as_service[@]} = 0 ]; then exec "$program" "$command" "${arguments[@]}"; fi

# The service's user cannot look into the caller's home, so it is lent a copy of each file that it cannot read.
lent=
for index in "${!arguments[@]}"; do
    argument=${arguments[index]}
    if [ "$command" = control ] || [ ! -f "$argument" ]; then continue; fi
    arguments[index]=$(realpath --no-symlinks -- "$argument")
    if ! "${as_service[@]}" test -r "${arguments[index]}"; then
        # The folder is made only now, since `control` and `release` must work on a full disk.
        if [ -z "$lent" ]; then
            lent=$(mktemp -d "/var/tmp/$name.XXXXXX")
            trap 'rm -rf "$lent"' EXIT
            chgrp "$name" "$lent"
            chmod 750 "$lent"
        fi
        arguments[index]=$lent/$index/${argument##*/}
        install -D -m 640 -g "$name" -- "$argument" "${arguments[index]}"
    fi
done
cd "$data"
umask 077
HOME=$data "${as_service[@]}" "$program" "$command" "${arguments[@]}"
