"""The cycle's side of the savings: it notes each quarter-hour, and has each day judged and billed."""

from edge_agent.forecast.outlook import Forecaster
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import HomePrices
from edge_agent.planning.plan import Plan
from edge_agent.savings.billing import Billing
from edge_agent.savings.book import Savings, SavingsBook
from edge_agent.savings.expected import planned_savings
from edge_agent.savings.history import PlanKeeper
from edge_agent.savings.judge import JUDGED_DAYS, Judgement, judge
from edge_agent.savings.terms import Terms
from edge_agent.snapshot import Snapshot
from edge_agent.store import Store
from hearth_runtime.slots import slot_of

# An expectation changes slowly, and a model of each thermostat is run for each update.
_EXPECTED_EVERY_SLOTS, _UPDATED_EVERY_SLOTS = 5, 4


class SavingsAccount:
    def __init__(self, home: HomeSettings, store: Store, forecaster: Forecaster, prices: HomePrices) -> None:
        self.book, self._forecaster = SavingsBook(home, store, forecaster.thermostats), forecaster
        self._billing, self._plans = Billing(home, store, prices), PlanKeeper(home.zone, store)
        # A replay has its store in memory, and no page that could show a bill.
        self._keeps_history = not store.is_in_memory
        self.judgement = Judgement()
        self._slot = self._day = self._billed_day = -1
        self._expected: tuple[int, dict[str, float]] = -1, {}

    def follow(
        self, home: HomeSettings, plan: Plan | None, snapshot: Snapshot, steers: bool, is_in_event: bool
    ) -> None:
        """Call it in each cycle."""
        if steers and plan:
            self._follow_steering(home, plan, snapshot, is_in_event)
        if not self._keeps_history:
            return
        if (today := self.book.day_of(slot := slot_of(snapshot.time))) != self._billed_day:
            self._billed_day = today
            self.book.update(slot)
            self._billing.update(slot)
        self._billing.follow(snapshot.time, plan, steers)
        if plan:
            self._plans.follow(home, plan, today, steers)

    def update(self, slot: int) -> None:
        """Brings the stored days up to this slot. Otherwise that is done only once a day."""
        self.book.update(slot)
        self._billing.update(slot)

    def _follow_steering(self, home: HomeSettings, plan: Plan, snapshot: Snapshot, is_in_event: bool) -> None:
        if (slot := slot_of(snapshot.time)) == self._slot:
            return
        self._slot, horizon = slot, plan.horizon
        if (today := self.book.day_of(slot)) != self._day:
            self._day = today
            self.book.update(slot)
            self.judgement = judge(
                self.book.days(today - JUDGED_DAYS), today, self._may_rest(home, snapshot), home.tariff.sure_currency
            )
            self._forecaster.rested = self.judgement.rests.keys()
        if not 0 <= slot - self._expected[0] < _EXPECTED_EVERY_SLOTS:
            self._expected = slot, {name: round(each, 3) for name, each in self._planned(home, plan, snapshot).items()}
        is_asked = is_in_event or (plan.asked is not None and bool(plan.asked.pull[0]))
        ready = tuple(name for name, state in snapshot.devices.items() if state.memory.ready)
        prices = round(float(plan.import_price[0]), 5), round(float(horizon.export_price[0]), 5)
        self.book.terms.note(slot, Terms(*prices, ready, None if is_asked else self._expected[1]))

    def expected_saving(self, home: HomeSettings, plan: Plan, snapshot: Snapshot) -> float:
        """In the next 24 hours. A peak charge is not counted."""
        return self.judgement.corrected(self._planned(home, plan, snapshot))

    def saved(self, slot: int, days: int | None = None) -> Savings | None:
        """In so many days up to this slot, or in all."""
        first_day = 0 if days is None else self.book.day_of(slot) + 1 - days
        is_slow = self._forecaster.thermostats and self.book.since(first_day)
        self.book.update(slot, _UPDATED_EVERY_SLOTS if is_slow else 1)
        return self.book.since(first_day)

    def _planned(self, home: HomeSettings, plan: Plan, snapshot: Snapshot) -> dict[str, float]:
        """A device whose saving the book would not count is expected to save nothing."""
        untrusted = [name for name, learner in self._forecaster.thermostats.items() if not learner.is_trusted]
        gains = planned_savings(home, plan, snapshot)
        return {
            name: gain for name, gain in gains.items() if name not in untrusted and name not in self.judgement.rests
        }

    def _may_rest(self, home: HomeSettings, snapshot: Snapshot) -> list[str]:
        """Not under a peak charge, for which a device gives up savings of its own. Nor a unit never seen alone."""
        unseen = [
            name
            for name, learner in self._forecaster.thermostats.items()
            if learner.watched_error is None and not snapshot.devices[name].measured.access.takes_setpoint
        ]
        return (
            []
            if home.tariff.peak
            else [name for name, each in home.devices.items() if name not in unseen and not each.runs_by_the_clock]
        )
