"""Talks to the VTN. Every call may wait for the network, so none is made on the service's loop."""

import json
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from aggregator.openadr.events import id_of
from aggregator.openadr.selection import MOST_EVENTS, Selection, Summary
from aggregator.openadr.settings import OpenAdrSettings
from energy_data.sources.http import Answer, ReplyTooLarge, send
from energy_data.sources.replies import quoted, words_of
from hearth_runtime.errors import InputError

PAGE, MOST_PAGES, _TARGETS_A_QUERY = 50, 200, 20
_MOST_PROGRAMME_CHARACTERS, _LISTING_SECONDS, _MOST_JOB_SECONDS = 16 * 2**20, 120, 300
_UNFINISHED = "the VTN's list of events is too long for one poll, so a new event may take several to be seen"
_ADVICE = dict.fromkeys((400, 404), "Check url, and that the VTN speaks OpenADR 3.1") | dict.fromkeys(
    (401, 403), "Check scope and targets, and what the utility has granted this client"
)
_TOKEN_ADVICE = dict.fromkeys((400, 401, 403), "Check client_id, client_secret and scope") | {404: "Set token_url"}


class _TooMuch(InputError):
    pass


@dataclass
class _Job:
    """Bounds the sum of a job's calls, as each is bounded alone."""

    now: float
    calls: int = 0
    began: float = field(default_factory=time.monotonic)

    @property
    def has_listed_enough(self) -> bool:
        return self.calls >= MOST_PAGES or time.monotonic() - self.began > _LISTING_SECONDS

    def spend(self, answer: Answer) -> None:
        self.calls += 1
        if time.monotonic() - self.began > _MOST_JOB_SECONDS:
            raise _TooMuch(f"{answer.host} took more than {_MOST_JOB_SECONDS} s in one poll. Set programmes")


class _Page(NamedTuple):
    items: list[Any]
    is_last: bool


@dataclass(frozen=True)
class Listing:
    documents: dict[str, Any]
    gone: set[str]
    warning: str | None


class Vtn:
    def __init__(self, settings: OpenAdrSettings) -> None:
        self._settings, self._token_lock = settings, threading.Lock()
        self._token, self._token_life = "", (0.0, 0.0)
        self._summaries: dict[int, Summary] = {}
        self._unfinished: dict[str, int] = {}
        """By query, how far the last poll came in a list of events."""

    def events(self, followed: Collection[str], now: float) -> Listing:
        """An event that is `followed` is gone only when the VTN says so, since a list can shift between its pages."""
        job, names = _Job(now), self._settings.programmes
        listed = self._programmes(job)
        joined = {key: each for key, each in listed.items() if key in names or each.get("programName") in names}
        lacking = [name for name in names if all(name not in (k, v.get("programName")) for k, v in joined.items())]
        selection, gone = Selection(self._settings, followed, now, self._summaries), set()
        queries = [{"programID": key} for key in joined] if names else [{}]
        for document in self._listed_events(queries, job):
            if not names or _programme_of(document) in joined:
                selection.add(_with_defaults(document, listed))
        for event_id in sorted(set(followed) - selection.documents.keys()):
            answer = self._call("GET", f"/events/{event_id}", job)
            if answer.status in (403, 404, 410):
                gone.add(event_id)
            elif answer.status == 200 and id_of(document := answer.json(_ADVICE)) == event_id:
                if names and _programme_of(document) in listed.keys() - joined.keys():
                    gone.add(event_id)
                elif _programme_of(document) in listed:
                    selection.add(_with_defaults(document, listed))
        if len(set(followed) - gone - selection.documents.keys()) + selection.live_count > MOST_EVENTS:
            raise InputError(f"the VTN has more than the limit of {MOST_EVENTS:,} events. Set programmes")
        warnings = [f"the VTN lists no programme {', '.join(lacking)}"] if lacking else []
        if self._unfinished:
            warnings.append(_UNFINISHED)
        return Listing(selection.documents, gone, "; ".join(warnings) or None)

    def report(self, body: Mapping[str, Any], may_have_arrived: bool, now: float) -> str | None:
        """None once the VTN has it, or why it never will. Raises if another try could work."""
        if may_have_arrived and self._has(body, now):
            return None
        answer = self._call("POST", "/reports", _Job(now), json=body)
        if answer.status in (200, 201) or (answer.status == 409 and self._has(body, now)):
            return None
        cause = f"{answer.host} answered {answer.status} ({words_of(answer.text)})"
        if answer.status in (400, 404, 409, 413, 422):
            return cause
        raise InputError(cause)

    def _has(self, report: Mapping[str, Any], now: float) -> bool:
        """False also if the VTN will not say. Its own check for a repeat is then the only one."""
        query = {key: report[key] for key in ("eventID", "clientName")}
        try:
            for page, _ in self._pages("/reports", query, job := _Job(now), withheld=(400, 403, 404, 501)):
                if any(isinstance(each, dict) and each.get("reportName") == report["reportName"] for each in page):
                    return True
                if job.has_listed_enough:
                    break
        except _TooMuch:
            pass
        return False

    def _by_targets(self, query: Mapping[str, Any]) -> list[Mapping[str, Any]]:
        """A list by targets may leave out what is meant for everyone."""
        targets = list(dict.fromkeys([*self._settings.targets, *self._settings.groups]))
        parts = (tuple(targets[at : at + _TARGETS_A_QUERY]) for at in range(0, len(targets), _TARGETS_A_QUERY))
        return [query, *({**query, "targets": part} for part in parts)]

    def _programmes(self, job: _Job) -> dict[str, Any]:
        found, characters = dict[str, Any](), 0
        for query in self._by_targets({}):
            for page, _ in self._pages("/programs", query, job):
                found |= {id_of(each): each for each in page if isinstance(each, dict)}
                characters += len(json.dumps(page))
                if characters > _MOST_PROGRAMME_CHARACTERS or job.calls > MOST_PAGES:
                    raise _TooMuch(
                        f"/programs has more than {MOST_PAGES} pages or {_MOST_PROGRAMME_CHARACTERS // 2**20} MiB"
                    )
        return found

    def _listed_events(self, queries: Iterable[Mapping[str, Any]], job: _Job) -> Iterator[Any]:
        """No order is promised, so a new event can come after any number of old ones, and every page is needed.

        A list that is too long for one poll is read on in the next, after its first page.
        """
        unfinished = {}
        for query in (each for given in queries for each in self._by_targets({**given, "active": "true"})):
            if skip := self._unfinished.get(key := repr(query), 0):
                yield from next(self._pages("/events", query, job)).items
            for page, is_last in self._pages("/events", query, job, skip):
                yield from page
                skip += len(page)
                if job.has_listed_enough and not is_last:
                    unfinished[key] = skip
                    break
        self._unfinished = unfinished

    def _pages(
        self, path: str, query: Mapping[str, Any], job: _Job, skip: int = 0, withheld: Collection[int] = ()
    ) -> Iterator[_Page]:
        limit, before = PAGE, None
        while True:
            try:
                answer = self._call("GET", path, job, query={**query, "skip": skip, "limit": limit})
            except ReplyTooLarge:
                if limit == 1:
                    raise
                limit = max(1, limit // 5)
                continue
            if answer.status in withheld:
                return
            if not isinstance(items := answer.json(_ADVICE), list):
                raise InputError(f"{answer.host} sent no list for {path}. Check url")
            if items == before:
                raise _TooMuch(f"{answer.host} sends the same page of {path} whatever skip is")
            yield _Page(items, is_last := len(items) < limit)
            if is_last:
                return
            skip, before = skip + len(items), items

    def _call(self, method: str, path: str, job: _Job, **parts: Any) -> Answer:
        token = self._current_token(job.now)
        answer = send(method, self._settings.url + path, token=token, **parts)
        # Some servers answer 403 to a token that has expired.
        if answer.status in (401, 403):
            token = self._current_token(job.now, spent=token)
            answer = send(method, self._settings.url + path, token=token, **parts)
        job.spend(answer)
        return answer if answer.status < 300 else replace(answer, text=answer.text.replace(token, "***"))

    def _current_token(self, now: float, spent: str = "") -> str:
        with self._token_lock:
            if self._token == spent or not self._token_life[0] <= now < self._token_life[1]:
                self._token, seconds = self._new_token()
                self._token_life = now - 60, now + 0.9 * seconds
            return self._token

    def _new_token(self) -> tuple[str, float]:
        settings = self._settings
        form = {"grant_type": "client_credentials", "client_id": settings.client_id}
        form |= {"client_secret": settings.client_secret.reveal()} | ({"scope": s} if (s := settings.scope) else {})
        answer = send("POST", settings.token_url or self._token_url(), data=form)
        granted = answer.json(_TOKEN_ADVICE)
        token = granted.get("access_token") if isinstance(granted, dict) else None
        if not (isinstance(token, str) and 0 < len(token) <= 16384 and token.isascii() and token.isprintable()):
            raise InputError(f"{answer.host} sent no usable access_token. Check token_url")
        seconds = granted.get("expires_in")
        return token, min(seconds, 86400) if type(seconds) in (int, float) and seconds > 0 else 3600

    def _token_url(self) -> str:
        base = self._settings.url
        if (answer := send("GET", f"{base}/auth/server")).status in (401, 403, 404, 501):
            return f"{base}/auth/token"
        named = answer.json(_ADVICE)
        url, own = named.get("tokenURL") if isinstance(named, dict) else None, urlsplit(base)
        # The secret goes only to a server that the operator has named.
        if not (isinstance(url, str) and url.startswith(f"{own.scheme}://{own.netloc}/")):
            raise InputError(f"the VTN gives out tokens at {quoted(url)}. If you trust that server, set token_url")
        return url


def _programme_of(document: Any) -> str:
    return str(document.get("programID")) if isinstance(document, dict) else ""


def _with_defaults(document: Any, programmes: Mapping[str, Any]) -> Any:
    """A programme's payload descriptors stand in for those that its event lacks."""
    programme = programmes.get(_programme_of(document))
    if programme is None or not isinstance(defaults := programme.get("payloadDescriptors"), list):
        return document
    own = document.get("payloadDescriptors") or []
    defaults = [
        {key: value for key in ("payloadType", "units", "currency") if (value := each.get(key)) and type(value) is str}
        for each in defaults[:50]
        if isinstance(each, dict) and each.get("objectType") != "REPORT_PAYLOAD_DESCRIPTOR"
    ]
    defaults = [each for each in defaults if "payloadType" in each and max(map(len, each.values())) <= 128]
    return document | {"payloadDescriptors": own + defaults} if defaults and isinstance(own, list) else document
