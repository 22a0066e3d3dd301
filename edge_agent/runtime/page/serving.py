"""Starts the page for a gateway. Whatever goes wrong with that, the home is still steered."""

import logging
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edge_agent.home.locations import password_file
from edge_agent.home.settings import DEFAULT_PORT, HomeSettings, PageSettings
from edge_agent.runtime.page.exchange import PageExchange
from edge_agent.runtime.page.publisher import Publisher
from edge_agent.store import Store
from hearth_runtime.addresses import host_and_port, is_loopback
from hearth_runtime.errors import InputError
from hearth_runtime.slots import system_clock

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 64
_EVERY_INTERFACE = "0.0.0.0", "::"


@contextmanager
def serve_page(home: HomeSettings, folder: Path, data_dir: Path, store: Store) -> Iterator[Publisher | None]:
    """Give the result to the service's `Surroundings`. `folder` is that of the settings file."""
    if not home.page.enabled:
        yield None
        return
    with ExitStack() as stack:
        exchange, url = PageExchange(), None
        try:
            url = _start(stack, home, folder, data_dir, exchange)
            log.info("the resident's page is at %s", url)
        except (InputError, OSError) as error:
            log.error("the resident's page is not served: %s", error)
        except Exception:
            log.exception("the resident's page is not served")
        yield Publisher(exchange, store, url)


def _start(stack: ExitStack, home: HomeSettings, folder: Path, data_dir: Path, exchange: PageExchange) -> str:
    # A gateway with no page, and every other command, goes without the web libraries.
    from edge_agent.runtime.page.access import Access
    from edge_agent.runtime.page.app import page_app
    from edge_agent.runtime.page.certificate import local_name, tls_context
    from hearth_runtime.web.server import serving

    settings, is_local = home.page, is_loopback(home.page.host)
    if not is_local and not password_file(data_dir).exists():
        raise InputError("beyond this machine it needs a password. Run `hearth-edge password`, and restart the gateway")
    tls = tls_context(settings, folder, data_dir, system_clock()) if settings.certificate or not is_local else None
    listener = stack.enter_context(_listen(settings))
    port = listener.getsockname()[1]
    app = page_app(home, exchange, Access(password_file(data_dir), is_local, port))
    # A forwarded address is the caller's own word, and would get it past the limit on guesses.
    stack.enter_context(
        serving(app, listener, tls, proxy_headers=False, lifespan="off", limit_concurrency=_MOST_CONNECTIONS)
    )
    host = local_name() if settings.host in _EVERY_INTERFACE else settings.host
    return f"{'https' if tls else 'http'}://{host_and_port(host, port)}"


def _listen(settings: PageSettings) -> socket.socket:
    from hearth_runtime.web.server import listen

    host, choice = "" if settings.host == "::" else settings.host, "with --page-port, or in [page]"
    try:
        return listen(host, DEFAULT_PORT if settings.port is None else settings.port, choice)
    except InputError:
        if settings.port is not None:
            raise
    listener = listen(host, 0, choice)
    log.info("port %d is taken, so the page has a free one", DEFAULT_PORT)
    return listener
