"""Chooses a profile for each learned device, so that with the homes that offer ranges the fleet does what is asked.

A linear program over all devices says roughly what each should do. Profiles are generated near that, and the best
combination of them is fixed: first for on/off devices, then, after solving again, for the finer ones.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.dispatch.allocation import Allocation, Ask, HomeFlex, StorageFlex, allocation, plans_fit
from aggregator.programs.dispatch.learned.envelopes import envelopes
from aggregator.programs.dispatch.learned.groups import Group, Member, tracked
from aggregator.programs.dispatch.tree import AskTree, Numbers
from hearth_runtime.slots import Floats
from protocol.models.devices.profiles import CHECKED_SLOTS

VARIANTS, REFINEMENTS, SWEEPS = 4, 2, 3
_DITHER, _SPARING_COST = 0.4, 1e-3
# Beside a squared kW outside the bounds: one away from the program's total, and a squared kW-slot of a device's drift.
_TOTAL_WEIGHT, _DRIFT_WEIGHT = 0.02, 0.01
_FIRM_SLOTS, _CLOSE_KW = 4, 0.05


@dataclass(frozen=True)
class Split(Allocation):
    profiles_kw: list[dict[str, Floats]]
    """For each home, by device."""


def split(
    homes: Sequence[HomeFlex],
    groups: Sequence[Group],
    ask: Ask,
    rng: np.random.Generator,
    cluster: Executor = IN_PROCESS,
) -> Split:
    """The homes' storages are those that are offered as ranges."""
    profiles_kw: list[dict[str, Floats]] = [{} for _ in homes]
    for group in groups:
        for member, planned_kw in zip(group.members, group.planned_kw, strict=True):
            profiles_kw[member.home][member.name] = planned_kw
    if not groups or plans_fit(homes, ask):
        found = allocation(homes, ask)
        return Split(found.grid_kw, found.storage_kw, profiles_kw)
    tree = AskTree(ask)
    homes, open_groups = list(homes), [(group, envelopes(group, cluster)) for group in groups]
    for is_coarse in dict.fromkeys(sorted((group.is_coarse for group in groups), reverse=True)):
        guided = [_sparing(*each) if is_coarse and not each[0].is_coarse else each for each in open_groups]
        guide, guides_kw = _guide(homes, guided, ask)
        stage = [
            (group, kw) for (group, _), kw in zip(open_groups, guides_kw, strict=True) if group.is_coarse == is_coarse
        ]
        open_groups = [each for each in open_groups if each[0].is_coarse != is_coarse]
        grid_kw = guide.grid_kw
        for choice in _Search(stage, homes, grid_kw, tree, rng, cluster).choices:
            member, slots = choice.member, len(choice.shares)
            profiles_kw[member.home][member.name] = choice.power_kw
            grid_kw[member.home, :slots] += choice.power_kw * choice.shares - choice.guide_kw
            homes[member.home] = _moved(homes[member.home], (choice.power_kw - choice.profiles_kw[0]) * choice.shares)
    miss_kw = tree.miss_kw(tree.totals(homes, grid_kw))
    if np.abs(miss_kw[:, :_FIRM_SLOTS]).max() > _CLOSE_KW and any(home.storages for home in homes):
        guide = allocation(homes, ask)
    return Split(guide.grid_kw, guide.storage_kw, profiles_kw)


def rough_split(
    homes: Sequence[HomeFlex], groups: Sequence[Group], ask: Ask, cluster: Executor = IN_PROCESS
) -> tuple[list[HomeFlex], Allocation]:
    """With each learned device as the battery that it is most like, which the homes that it returns have too."""
    homes, _ = _with_envelopes(homes, [(group, envelopes(group, cluster)) for group in groups])
    return homes, allocation(homes, ask)


def _sparing(group: Group, storages: list[StorageFlex]) -> tuple[Group, list[StorageFlex]]:
    """At equal cost on/off devices do the work, so that the finer ones have room to make up for their steps."""
    return group, [replace(each, wear_cost=each.wear_cost + _SPARING_COST) for each in storages]


def _guide(
    homes: Sequence[HomeFlex], groups: Sequence[tuple[Group, list[StorageFlex]]], ask: Ask
) -> tuple[Allocation, list[Floats]]:
    """Also each group's powers in it, as means over whole slots."""
    homes, places = _with_envelopes(homes, groups)
    found = allocation(homes, ask)
    return found, [np.array([found.storage_kw[home][at] for home, at in group_places]) for group_places in places]


def _with_envelopes(
    homes: Sequence[HomeFlex], groups: Sequence[tuple[Group, list[StorageFlex]]]
) -> tuple[list[HomeFlex], list[list[tuple[int, int]]]]:
    """Also each member's home, and its place among that home's storages."""
    storages, places = [list(home.storages) for home in homes], list[list[tuple[int, int]]]()
    for group, batteries in groups:
        places.append([])
        for member, battery in zip(group.members, batteries, strict=True):
            places[-1].append((member.home, len(storages[member.home])))
            storages[member.home].append(battery)
    return [replace(home, storages=each) for home, each in zip(homes, storages, strict=True)], places


def _moved(home: HomeFlex, change_kw: Floats) -> HomeFlex:
    planned_kw = home.planned_kw + change_kw
    min_kw, max_kw = np.minimum(home.min_kw, planned_kw), np.maximum(home.max_kw, planned_kw)
    return replace(home, planned_kw=planned_kw, min_kw=min_kw, max_kw=max_kw)


@dataclass
class _Choice:
    member: Member
    line: Numbers
    """The asks that cover its home."""
    shares: Floats
    guide_kw: Floats
    profiles_kw: list[Floats]
    """The first is the plan."""
    chosen: int = 0

    @property
    def power_kw(self) -> Floats:
        return self.profiles_kw[self.chosen]


def _choices(group: Group, guides_kw: Floats, homes: Sequence[HomeFlex], tree: AskTree) -> list[_Choice]:
    rows = enumerate(zip(group.members, group.batch.shares, guides_kw, strict=True))
    return [
        _Choice(member, tree.line(homes[member.home].group), shares, guide_kw, group.own_profiles_kw(row))
        for row, (member, shares, guide_kw) in rows
    ]


class _Search:
    """Gives each device in turn the profile that suits the others' best, and generates more where the sum misses."""

    def __init__(
        self,
        stage: Sequence[tuple[Group, Floats]],
        homes: Sequence[HomeFlex],
        grid_kw: Floats,
        tree: AskTree,
        rng: np.random.Generator,
        cluster: Executor,
    ) -> None:
        self._tree, self._guide_totals_kw, self._rng, self._cluster = tree, tree.totals(homes, grid_kw), rng, cluster
        # The present slot is the one that gets done. Later ones are searched again.
        self._weights = 1 / (1 + np.arange(tree.slots)) ** 1.5
        self._groups = [(group, _choices(group, guides_kw, homes, tree)) for group, guides_kw in stage]
        self.choices = [choice for _, choices in self._groups for choice in choices]
        for group, choices in self._groups:
            self._generate(group, choices, np.array([choice.guide_kw / choice.shares for choice in choices]))
        self._totals_kw = self._guide_totals_kw.copy()
        for choice in self.choices:
            choice.chosen = int(self._drift_costs(self._departures_kw(choice)).argmin())
            self._totals_kw[choice.line] += self._departures_kw(choice)[choice.chosen]
        self._descend()
        for _ in range(REFINEMENTS):
            if np.abs((miss_kw := tree.miss_kw(self._totals_kw))[:, :_FIRM_SLOTS]).max() <= _CLOSE_KW:
                break
            self._refine(miss_kw)
            self._descend()

    def _generate(self, group: Group, choices: Sequence[_Choice], wanted_kw: Floats) -> None:
        """A coarse device gets several, which round what is wanted in different ways. Later slots stay as chosen."""
        variants = VARIANTS if group.is_coarse else 1
        batch, wanted_kw = group.batch.first(wanted_kw.shape[1]).repeated(variants), np.tile(wanted_kw, (variants, 1))
        spans_kw = np.ptp(batch.action_kw, axis=1)[:, None] * (np.arange(len(batch)) >= len(choices))[:, None]
        dither_kw = spans_kw * self._rng.uniform(-_DITHER, _DITHER, wanted_kw.shape)
        made = tracked(group.model, batch, wanted_kw, self._cluster, dither_kw=dither_kw)
        for row in np.flatnonzero(made.usable).tolist():
            choice, sound = choices[row % len(choices)], made.sound_slots[row]
            choice.profiles_kw.append(np.append(made.power_kw[row, :sound], choice.power_kw[sound:]))

    def _refine(self, miss_kw: Floats) -> None:
        """Each is asked for more than its share, since many are at a limit, and the descent can pick."""
        share = min(4 / len(self.choices), 1)
        for group, choices in self._groups:
            misses_kw = np.array([miss_kw[choice.line, : group.slots].sum(axis=0) for choice in choices])
            asked_kw = misses_kw * (1 if group.is_coarse else share) / group.batch.shares
            self._generate(
                group, choices, (np.array([choice.power_kw for choice in choices]) - asked_kw)[:, :CHECKED_SLOTS]
            )

    def _departures_kw(self, choice: _Choice) -> Floats:
        """Of each of its profiles from the guide, over the fleet's slots."""
        departures_kw = np.array(choice.profiles_kw) * choice.shares - choice.guide_kw
        return np.pad(departures_kw, ((0, 0), (0, len(self._weights) - departures_kw.shape[1])))

    def _drift_costs(self, departures_kw: Floats) -> Floats:
        return np.asarray(_DRIFT_WEIGHT * departures_kw.cumsum(axis=1) ** 2 @ self._weights)

    def _descend(self) -> None:
        options = [(choice, kw := self._departures_kw(choice), self._drift_costs(kw)) for choice in self.choices]
        for _ in range(SWEEPS):
            before = [choice.chosen for choice in self.choices]
            for choice, departures_kw, drift_costs in options:
                totals_kw = (
                    self._totals_kw[line := choice.line] + (departures_kw - departures_kw[choice.chosen])[:, None]
                )
                squares = (self._tree.miss_kw(totals_kw, line) ** 2).sum(axis=1)
                squares += _TOTAL_WEIGHT * ((totals_kw - self._guide_totals_kw[line]) ** 2).mean(axis=1)
                choice.chosen = int((squares @ self._weights + drift_costs).argmin())
                self._totals_kw[line] = totals_kw[choice.chosen]
            if before == [choice.chosen for choice in self.choices]:
                return
