"""Runs Home Assistant, in its own Python, with sockets that take no address but loopback."""

import runpy
import sys


def refuse_other_hosts(event, arguments):
    if event not in ("socket.bind", "socket.connect", "socket.sendto") or not isinstance(arguments[1], tuple):
        return
    host, port = arguments[1][:2]
    # paho binds to any address and port before it connects.
    if host not in ("127.0.0.1", "::1") and (event, port) != ("socket.bind", 0):
        raise PermissionError(f"{event} to {host}: the tests' Home Assistant stays on loopback")


sys.addaudithook(refuse_other_hosts)
runpy.run_module("homeassistant", run_name="__main__")
