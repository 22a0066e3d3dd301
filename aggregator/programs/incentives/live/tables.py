"""The offers that were made, which are also the history that the model learns from."""

from collections.abc import Mapping, Sequence

from pydantic import TypeAdapter

from aggregator.programs.incentives.live.records import Party
from aggregator.store.sql import Sql, upsert
from protocol.incentives.events import Events
from protocol.incentives.messages import Incentive, Pledge

NAME = "incentives"
_OFFERS = TypeAdapter(tuple[Incentive, ...])


class IncentiveTables:
    def __init__(self, sql: Sql) -> None:
        self._sql = sql

    def save_parties(self, request_id: int, parties: Mapping[str, Party]) -> None:
        def row(home: str, party: Party) -> tuple[object, ...]:
            signal, pledge = party.signal, party.pledge
            bodies = (each and each.model_dump_json(exclude={"response", "past"}) for each in (signal, pledge))
            event = (signal.start.timestamp(), signal.hours, signal.outdoor_c) if signal else (None,) * 3
            offer = (signal.rate, signal.slope) if signal else (None, None)
            return (
                request_id,
                home,
                *bodies,
                _OFFERS.dump_json(party.earlier).decode(),
                party.able_kw,
                party.pledged_kw,
                *event,
                party.baseline_kw,
                *offer,
                party.counted_share,
            )

        rows = (row(*each) for each in parties.items())
        columns = "signal, pledge, earlier, able_kw, pledged_kw, start, hours, outdoor_c, baseline_kw, rate, slope"
        self._sql.executemany(upsert("parties", "request, home", f"{columns}, counted_share"), rows)

    def save_control_group(self, request_id: int, start: float, baselines_kw: Mapping[str, float]) -> None:
        self._sql.execute("DELETE FROM control_homes WHERE request = ?", [request_id])
        rows = [(request_id, home, int(start), kw) for home, kw in baselines_kw.items()]
        self._sql.executemany("INSERT INTO control_homes VALUES (?, ?, ?, ?)", rows)

    def baselines_kw(self, request_id: int) -> list[dict[str, float]]:
        """Of the homes that could be made an offer, and of the control group."""
        queries = (f"SELECT home, baseline_kw FROM {table} WHERE request = ?" for table in ("parties", "control_homes"))
        return [dict(self._sql.execute(query, [request_id]).fetchall()) for query in queries]

    def parties(self, request_id: int) -> dict[str, Party]:
        query = """SELECT home, baseline_kw, signal, pledge, able_kw, earlier, coalesce(counted_share, 1) FROM parties
                   WHERE request = ? ORDER BY home"""
        return {
            home: Party(
                baseline_kw,
                Incentive.model_validate_json(signal) if signal else None,
                Pledge.model_validate_json(pledge) if pledge else None,
                able_kw,
                _OFFERS.validate_json(earlier),
                share,
            )
            for home, baseline_kw, signal, pledge, able_kw, earlier, share in self._sql.execute(query, [request_id])
        }

    def history(self, homes: Sequence[str], before: float, count: int) -> Events:
        """A home that declined gave nothing. One that was capped is credited with what the cap held back."""
        query = f"""SELECT p.start, hours, outdoor_c, baseline_kw, rate, slope, CASE
                        WHEN c.home IS NOT NULL THEN delivered_kwh / hours
                            + CASE WHEN able_kw < pledged_kw THEN 0 ELSE able_kw - pledged_kw END
                        WHEN pledge IS NOT NULL THEN able_kw END
                    FROM parties p JOIN requests r ON r.id = p.request LEFT JOIN claims c
                        ON (c.programme, c.event, c.home) = ('{NAME}', CAST(p.request AS TEXT), p.home)
                    WHERE p.home = ? AND p.start < ? AND r.cancelled IS NULL ORDER BY p.start DESC LIMIT ?"""
        return Events.of_rows([self._sql.execute(query, (home, before, count)).fetchall()[::-1] for home in homes])

    def save_model(self, network: str, homes: bytes) -> None:
        """The new model replaces the one before."""
        self._sql.execute("DELETE FROM incentive_model")
        self._sql.execute("INSERT INTO incentive_model VALUES (?, ?)", (network, homes))

    def model(self) -> tuple[str, bytes] | None:
        row = self._sql.execute("SELECT network, homes FROM incentive_model").fetchone()
        return None if row is None else (row[0], row[1])
