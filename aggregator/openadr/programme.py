"""The VEN's loop: poll, bring the requests in step, and report."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from datetime import datetime, timedelta
from urllib.parse import urlsplit

from aggregator.openadr.events import Event, read_event
from aggregator.openadr.known import KnownEvents
from aggregator.openadr.reconciler import Reconciler
from aggregator.openadr.reporter import Reporter
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.openadr.view import OpenAdrView, event_view
from aggregator.openadr.vtn import Listing, Vtn
from aggregator.programs.base import Context
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.store.audit import acting_as
from energy_data.sources.http import Refused
from energy_data.sources.replies import quoted
from hearth_runtime.errors import InputError
from hearth_runtime.slots import slot_of

log = logging.getLogger(__name__)

_RETRY = timedelta(seconds=10)
_LONGEST_PAUSE_SECONDS, _REPORTS_SHOWN = 3600, 20
_Polled = tuple[Listing, dict[str, Event]]


class OpenAdr:
    def __init__(self, settings: OpenAdrSettings, context: Context, now: datetime) -> None:
        store, workers, dispatch = context.store, context.workers, context.programmes.of(Dispatch)
        self._settings, self._store, self._workers, self._vtn = settings, store, workers, Vtn(settings)
        self._dispatch = dispatch
        self._known, self._reconciler = KnownEvents(settings, store), Reconciler(dispatch, store)
        self._reporter = Reporter(self._vtn, settings.ven_name, store, workers)
        self._polling: Future[_Polled] | None = None
        self._asked_at, self._pause_seconds = now, 0.0
        self._reconciled: object = None
        self._tried_at: datetime | None = None
        self._state = OpenAdrView(
            url=settings.url, connection="connecting", last_poll=None, last_error=None, last_error_time=None,
            warning=None, events=[],
        )  # fmt: skip

    def step(self, now: datetime) -> None:
        epoch = int(now.timestamp())
        if self._polling is None and not 0 <= (now - self._asked_at).total_seconds() < self._pause_seconds:
            self._asked_at, self._pause_seconds = now, self._settings.poll_seconds
            earlier = {key: known.event for key, known in self._known.by_id.items()}
            self._polling = self._workers.submit(self._poll, earlier, list(self._known.live(epoch)), epoch)
        if self._polling is not None and self._polling.done():
            polled, self._polling = self._polling, None
            self._take(polled, now)
        self._reconcile(now)
        self._reporter.step(self._known.by_id.values(), epoch)

    def view(self, now: datetime) -> OpenAdrView:
        """The newest event comes first."""
        tables, requests = self._store.openadr, defaultdict(list)
        for made in tables.requests(0):
            requests[made.event].append(made)
        events = [
            event_view(
                known, self._reconciler, requests[key], tables.latest_reports(key, _REPORTS_SHOWN), now.timestamp()
            )
            for key, known in sorted(self._known.by_id.items(), key=lambda pair: -pair[1].seen)
        ]
        return self._state.model_copy(update={"events": events})

    def _poll(self, earlier: Mapping[str, Event], followed: Collection[str], now: int) -> _Polled:
        """On a worker."""
        listing = self._vtn.events(followed, now)
        return listing, {
            key: read_event(document, self._settings, now, earlier.get(key))
            for key, document in listing.documents.items()
        }

    def _take(self, polled: Future[_Polled], now: datetime) -> None:
        state = self._state
        if (error := polled.exception()) is not None:
            is_expected = isinstance(error, InputError)
            cause = str(error) if is_expected else quoted(repr(error))
            if state.connection != "failing":
                log.warning("OpenADR: %s. Known events stay in force", cause, exc_info=None if is_expected else error)
            if isinstance(error, Refused):
                self._pause_seconds = max(self._pause_seconds, min(error.retry_after_s, _LONGEST_PAUSE_SECONDS))
            state.connection, state.last_error, state.last_error_time = "failing", cause, now
        else:
            listing, events = polled.result()
            self._known.take(events, listing.gone, int(now.timestamp()))
            if state.connection != "connected":
                log.info("OpenADR: connected to %s", state.url)
            state.connection, state.last_poll, state.warning = "connected", now, listing.warning

    def _reconcile(self, now: datetime) -> None:
        live = self._known.live(now.timestamp())
        versions = {key: (event.version, event.issued) for key, event in live.items()}
        inputs = slot_of(now), versions, self._store.requests.hold(), set(self._dispatch.requests)
        if self._tried_at is None:
            if inputs == self._reconciled:
                return
        elif self._tried_at <= now < self._tried_at + _RETRY:
            return
        # The pause stays in force only if this fails, or requests are not taken.
        self._tried_at = now
        with acting_as(f"openadr ({urlsplit(self._settings.url).netloc})"):
            self._reconciler.reconcile(live, now)
        if not self._reconciler.held:
            self._reconciled, self._tried_at = inputs, None
