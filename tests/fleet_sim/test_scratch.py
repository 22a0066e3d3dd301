import socket
from collections import deque
from pathlib import Path

import pytest

from fleet_sim.support import scratch
from fleet_sim.support.scratch import free_port
from hearth_runtime.errors import InputError


def test_a_port_is_given_out_once_although_its_server_has_not_bound_it(monkeypatch):
    port = free_port()
    # Another process knows nothing of this one's claims.
    monkeypatch.setattr(scratch, "_claims", deque())
    monkeypatch.setattr(scratch, "_PORTS", range(port, port + 1))
    with pytest.raises(InputError, match="no port"):
        free_port()
    socket.create_server(("127.0.0.1", port)).close()


def test_no_outgoing_connection_can_get_the_port():
    setting = Path("/proc/sys/net/ipv4/ip_local_port_range")
    low, high = map(int, setting.read_text().split()) if setting.exists() else (49152, 65535)
    assert not low <= free_port() <= high
