"""Writes the broker's folder, which holds none of the fleet's own keys, and tells Mosquitto when that has changed."""

import os
import signal
from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path

from aggregator.fleet.ingest_settings import MOST_WORKERS, worker_name
from aggregator.fleet.membership.authority import CERTIFICATE, REVOKED, Authority
from aggregator.fleet.membership.settings import Network
from hearth_runtime.files.atomic import replace_file
from protocol.transport.codec import CHANNELS, MAX_DEVICE_BUNDLE_MESSAGE_BYTES
from protocol.transport.topics import Topics
from protocol.trust.invitation import SYSTEM_OPERATOR

FOLDER, SETTINGS = "broker", "mosquitto.conf"
AGGREGATOR = "fleet.aggregator"
"""No home's name has a dot."""

_SETTINGS = """\
# hearth-aggregator writes this at each start. Put settings of your own in conf.d/NAME.conf.
user {user}
pid_file {folder}/run/mosquitto.pid
log_dest stderr
allow_anonymous false
acl_file {folder}/access
set_tcp_nodelay true
max_packet_size {packet_bytes}

# Readings wait in each gateway's own store until the aggregator confirms them, so the broker need keep nothing.
persistence false
persistent_client_expiration 1h
# By default the 1,001st waiting message is dropped unannounced, and only 20 are on their way at a time.
max_queued_messages 100000
max_queued_bytes 134217728
max_inflight_messages 1000

listener {listener}
tls_version tlsv1.3
cafile {folder}/authority.pem
crlfile {folder}/revoked.pem
certfile {folder}/broker.pem
keyfile {folder}/broker.key
require_certificate true
use_identity_as_username true
use_username_as_clientid true

include_dir {folder}/conf.d
"""


def access_rules(topics: Topics, barred: Iterable[str]) -> str:
    """Each channel is named, so that a home cannot fill the broker with retained messages on invented ones."""
    lines = [
        *(f"pattern write {topics.up('%u', channel)}" for way, channel in CHANNELS if way == "up"),
        f"pattern read {topics.down('%u', '+')}",
        f"pattern read {topics.everyone('#')}",
        f"\nuser {AGGREGATOR}",
        f"topic read {topics.up('+', '+')}",
        f"topic write {topics.up('+', 'presence')}",
        f"topic write {topics.down('+', '+')}",
        f"topic write {topics.everyone('#')}",
        f"topic read {topics.from_operator('+')}",
        f"topic write {topics.to_operator('+')}",
    ]
    for number in range(1, MOST_WORKERS + 1):
        lines += [f"\nuser {worker_name(number)}", f"topic read {topics.up('+', 'state')}"]
        lines += [f"topic write {topics.down('+', 'receipt')}"]
    if SYSTEM_OPERATOR not in (barred := set(barred)):
        lines += [f"\nuser {SYSTEM_OPERATOR}", f"topic write {topics.from_operator('+')}"]
        lines += [f"topic read {topics.to_operator('+')}"]
    # The list of revoked certificates stops only new connections.
    return "\n".join([*lines, *(f"\nuser {name}\ntopic deny #" for name in sorted(barred))]) + "\n"


class BrokerFolder:
    def __init__(self, data_dir: Path, network: Network, authority: Authority) -> None:
        self.path, self._network, self._authority = data_dir.resolve() / FOLDER, network, authority

    @property
    def start_command(self) -> str:
        return f"mosquitto -c {self.path / SETTINGS}"

    def write(self, barred: Iterable[str] | None) -> bool:
        """True if anything has changed. With None, rules that are there stay."""
        network, authority = self._network, self._authority
        for folder in self.path, self.path / "run", self.path / "conf.d":
            folder.mkdir(mode=0o700, exist_ok=True)
        listener = f"{network.mqtt_port} {network.bind}".strip()
        packet_bytes = MAX_DEVICE_BUNDLE_MESSAGE_BYTES + 1024
        texts = {
            SETTINGS: _SETTINGS.format(user=_user(), folder=self.path, listener=listener, packet_bytes=packet_bytes),
            CERTIFICATE: authority.pem,
            REVOKED: (authority.folder / REVOKED).read_text(),
        }
        if barred is not None or not (self.path / "access").exists():
            texts["access"] = access_rules(Topics(network.fleet), barred or ())
        hosts, life = (network.host, "localhost", "127.0.0.1"), timedelta(days=network.certificate_days)
        has_changed = authority.keep_issued(self.path / "broker", "broker", life, hosts)
        for name, text in texts.items():
            if not (path := self.path / name).exists() or path.read_bytes() != text.encode():
                replace_file(path, text.encode())
                has_changed = True
        return has_changed

    def reload(self) -> bool:
        """False if Mosquitto is not running here on this folder, or may not be signalled."""
        try:
            process = int((self.path / "run" / "mosquitto.pid").read_text())
            # The file outlasts a crash, and its number may by now be another program's.
            if Path(f"/proc/{process}/comm").read_text() != "mosquitto\n":
                return False
            os.kill(process, signal.SIGHUP)
        except (OSError, ValueError):
            return False
        return True


def _user() -> str:
    """Started as root, Mosquitto becomes this user, who alone can read the folder."""
    try:
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    except (ImportError, KeyError):
        return "mosquitto"
