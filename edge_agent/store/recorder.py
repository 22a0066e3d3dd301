"""Turns snapshots into mean power over report intervals, and tracks the energy of the slot in progress."""

from dataclasses import dataclass

from edge_agent.snapshot import GRID, LOAD, OUTDOOR, IntervalRecord, Measurement, Snapshot, base_load_kw, level_channel
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, hours_left_in_slot, slot_of
from protocol.messages import MAX_POWER_KW


@dataclass(frozen=True)
class SlotProgress:
    """Converts between the mean over a whole slot, which the aggregator deals in, and the part that is left."""

    metered_kwh: float
    hours_left: float

    def slot_mean_kw(self, remaining_kw: float) -> float:
        return (self.metered_kwh + remaining_kw * self.hours_left) / SLOT_HOURS

    def remaining_kw(self, slot_mean_kw: float) -> float:
        return (slot_mean_kw * SLOT_HOURS - self.metered_kwh) / self.hours_left


class Recorder:
    def __init__(self, report_seconds: int, cycle_seconds: int, earlier: list[IntervalRecord]) -> None:
        """`earlier` holds what was recorded in this slot before a restart."""
        self._report_seconds = report_seconds
        self._longest_gap_seconds = max(60, 3 * cycle_seconds)
        self._previous: Snapshot | None = None
        self._open: IntervalRecord | None = None
        self._finished: list[IntervalRecord] = []
        self._slot = -1
        self._slot_kwh, self._slot_seconds = 0.0, 0
        self._recorded_until = max((record.end for record in earlier), default=0)
        for record in earlier:
            self._count_toward_slot(record)

    def add(self, snapshot: Snapshot) -> None:
        previous, self._previous = self._previous, snapshot
        if previous is None:
            return
        start, end = int(previous.time.timestamp()), int(snapshot.time.timestamp())
        if start == end:
            self._previous = previous
        elif 0 < end - start <= self._longest_gap_seconds and (powers := _means(previous, snapshot, end - start)):
            levels = _levels(previous) if self._open is None else {}
            # A clock that is set back a little repeats time that has its readings.
            if start < self._recorded_until <= start + SLOT_SECONDS:
                start = self._recorded_until
            while start < end:
                cut = min(end, start - start % self._report_seconds + self._report_seconds)
                self._extend(IntervalRecord(start, cut, powers, levels))
                start, levels = cut, _levels(snapshot) if self._open is None and cut < end else {}
        else:
            self.close()

    def close(self) -> None:
        if self._open is not None:
            self._finished.append(self._open)
            self._open = None

    def take_finished(self) -> list[IntervalRecord]:
        finished, self._finished = self._finished, []
        return finished

    def progress(self, snapshot: Snapshot) -> SlotProgress:
        """A part of the slot that went unmeasured is taken to have drawn what the meter first shows after it.

        The guess is made once. Remade from each reading, it would feed the battery's last command into its next.
        """
        end = int(snapshot.time.timestamp())
        counted_seconds = self._slot_seconds if self._slot == slot_of(snapshot.time) else 0
        start = end - max(end % SLOT_SECONDS - counted_seconds, 0)
        if start < end and snapshot.meter.power_kw is not None:
            self._count_toward_slot(IntervalRecord(start, end, {GRID: snapshot.meter.power_kw}))
        kwh = self._slot_kwh if self._slot == slot_of(snapshot.time) else 0.0
        return SlotProgress(kwh, hours_left_in_slot(snapshot.time))

    def _extend(self, piece: IntervalRecord) -> None:
        self._count_toward_slot(piece)
        self._recorded_until = piece.end
        if (earlier := self._open) is not None:
            share = (piece.end - piece.start) / (piece.end - earlier.start)
            means = {
                channel: kw + share * (piece.power_kw[channel] - kw)
                for channel, kw in earlier.power_kw.items()
                if channel in piece.power_kw
            }
            piece = IntervalRecord(earlier.start, piece.end, means, earlier.levels)
        self._open = piece
        if piece.end % self._report_seconds == 0:
            self.close()

    def _count_toward_slot(self, record: IntervalRecord) -> None:
        if (slot := record.start // SLOT_SECONDS) != self._slot:
            self._slot, self._slot_kwh, self._slot_seconds = slot, 0.0, 0
        self._slot_kwh += record.power_kw[GRID] * (record.end - record.start) / 3600
        self._slot_seconds += record.end - record.start


def _levels(snapshot: Snapshot) -> dict[str, float]:
    """PV's level is 1 while it is held back, since its record then says nothing of the sun."""
    held_back = {level_channel(name): 1.0 for name, state in snapshot.devices.items() if state.memory.held_back}
    measured = {name: state.measured for name, state in snapshot.devices.items()} | {OUTDOOR: snapshot.outdoor}
    levels = {name: m.soc if m.temperature_c is None else m.temperature_c for name, m in measured.items()}
    return {level_channel(name): level for name, level in levels.items() if level is not None} | held_back


def _means(before: Snapshot, after: Snapshot, seconds: int) -> dict[str, float]:
    grid_kw = _mean_kw(before.meter, after.meter, seconds)
    if grid_kw is None:
        return {}
    means = {
        name: _mean_kw(before.devices[name].measured, device.measured, seconds)
        for name, device in after.devices.items()
    }
    means |= {LOAD: base_load_kw(grid_kw, list(means.values())), GRID: grid_kw}
    return {channel: kw for channel, kw in means.items() if kw is not None}


def _mean_kw(before: Measurement, after: Measurement, seconds: int) -> float | None:
    if before.energy_kwh is not None and after.energy_kwh is not None:
        from_register_kw = (after.energy_kwh - before.energy_kwh) * 3600 / seconds
        # A register that was reset jumps by more than any home can draw.
        if abs(from_register_kw) <= MAX_POWER_KW:
            return from_register_kw
    if before.power_kw is not None and after.power_kw is not None:
        return (before.power_kw + after.power_kw) / 2
    return None
