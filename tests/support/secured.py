"""A fleet as `init` sets it up: its own Mosquitto with TLS, and the aggregator's daemon in this process."""

import socket
import ssl
from contextlib import ExitStack
from threading import Event

from aggregator.daemon import Deployment, running
from aggregator.fleet.market import Market
from aggregator.fleet.membership.settings import Network
from aggregator.settings import AggregatorSettings
from aggregator.upkeep.set_up import set_up
from aggregator.web.access import call_api
from fleet_sim.faults.processes import Broker
from fleet_sim.support.scratch import free_port
from hearth_runtime.settings import load_settings
from protocol.trust.identity import join
from protocol.trust.invitation import Invitation
from tests.support.aggregators import paused
from tests.support.homes import RunningHome
from tests.support.messages import NOW
from tests.support.postgres import STORES
from tests.support.system import eventually, is_listening, program


class SecuredFleet:
    def __init__(self, folder, settings=""):
        program("mosquitto")
        self.folder, self.data_dir, self.now, self._homes = folder, folder / "aggregator", NOW, []
        self.network = Network(host="localhost", fleet="f", mqtt_port=free_port(), enrolment_port=free_port())
        self.address = self.network.local_broker
        self.data_dir.mkdir()
        (self.data_dir / "aggregator.toml").write_text(settings + STORES.settings(self.data_dir))
        set_up(self.data_dir, self.network, None)
        self.mosquitto = Broker(self.data_dir / "broker" / "mosquitto.conf", folder / "broker.log")
        self.mosquitto.start()
        eventually(lambda: is_listening(self.address.port))
        self.start()

    def start(self):
        settings = load_settings(self.data_dir / "aggregator.toml", AggregatorSettings)
        site = Deployment(
            self.data_dir, settings, self.data_dir, 0, clock=lambda: self.now, step_seconds=0.01, trains=False
        )
        self._stack = ExitStack()
        market = Market(settings, self.data_dir, None)
        self.service, _ = self._stack.enter_context(running(site, self.address, market, Event()))
        assert self.service.link.ready.wait(30)

    def stop(self):
        self._stack.close()

    def close(self):
        for home in self._homes:
            home.stop()
        self.stop()
        self.mosquitto.kill()

    def call(self, method, route, body=None):
        return call_api(self.data_dir, method, route, body)

    def invite(self, home, **more):
        return Invitation.parse(self.call("POST", "/invitations", {"home": home} | more)["invitation"])

    def enrol(self, home, **more):
        return join(self.invite(home, **more), self.folder / home / "identity")

    def gateway(self, name, identity=None):
        identity = identity or self.enrol(name)
        joined = {"broker": str(self.address), "home": name, "fleet": "f"}
        self._homes.append(home := RunningHome(self.folder / name, make_link=identity.make_link, aggregator=joined))
        assert home.gateway.uplink.link.ready.wait(30)
        return home

    def rows(self, query):
        with paused(self.service):
            return self.service.store.sql.execute(query).fetchall()

    def refused(self):
        return self.service.link.refusals.counts()

    def lets_in(self, context):
        """Whether Mosquitto answers a CONNECT packet with a welcome."""
        try:
            with (
                socket.create_connection((self.address.host, self.address.port), timeout=30) as plain,
                context.wrap_socket(plain, server_hostname="localhost") if context else plain as connection,
            ):
                connection.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x1e\x00\x01x")
                return connection.recv(4) == b"\x20\x02\x00\x00"
        except (ssl.SSLError, ConnectionError):
            return False
