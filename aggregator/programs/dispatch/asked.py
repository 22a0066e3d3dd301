"""What the standing limits and the requests together ask of each group."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aggregator.fleet.groups import Groups
from aggregator.programs.dispatch.requests import TOLERANCE_KW, DispatchRequest
from hearth_runtime.slots import Floats


@dataclass(frozen=True)
class Asked:
    """Arrays are by group and slot."""

    groups: Groups
    limits_kw: Floats
    """The least and the most."""
    target_kw: Floats
    """NaN where there is none. So for the operator's price."""
    price: Floats
    miss_prices: Floats
    """Of a kWh below a bought target and of one above. NaN where the target is firm, or there is none."""

    @classmethod
    def of(
        cls, groups: Groups, requests: Iterable[DispatchRequest], first_slot: int, count: int, has_standing: bool = True
    ) -> "Asked":
        """The tightest limit holds, a later target or price replaces an earlier, and no target lifts a limit."""
        least_kw, most_kw = limits_kw = groups.standing_bounds_kw(first_slot, count)
        if not has_standing:
            least_kw[:], most_kw[:] = -np.inf, np.inf
        target_kw, price = np.full((2, *most_kw.shape), np.nan)
        miss_prices = np.full(limits_kw.shape, np.nan)
        for request in (each for each in requests if each.group in groups.index):
            at, values = groups.index[request.group], request.by_slot(first_slot, count)
            if request.limit_kw is not None or request.sale:
                most_kw[at] = np.fmin(most_kw[at], values)
            elif request.export_limit_kw is not None:
                least_kw[at] = np.fmax(least_kw[at], -values)
            else:
                np.copyto((price if request.price else target_kw)[at], values, where=~np.isnan(values))
                if request.target_kw:
                    np.copyto(miss_prices[:, at], request.miss_prices(first_slot, count), where=~np.isnan(values))
        # A limit below zero asks for export, which must not pass an export limit.
        np.maximum(least_kw, most_kw, out=most_kw)
        return cls(groups, limits_kw, target_kw.clip(least_kw, most_kw), price, miss_prices)

    def only(self, outermost: Collection[str]) -> "Asked":
        """Of these groups and their subgroups."""
        is_kept = np.array([[self.outermost.get(name) in outermost] for name in self.groups.names])
        limits_kw = np.where(is_kept, self.limits_kw, np.array([-np.inf, np.inf])[:, None, None])
        kept = (np.where(is_kept, each, np.nan) for each in (self.target_kw, self.price, self.miss_prices))
        return Asked(self.groups, limits_kw, *kept)

    @cached_property
    def bounds_kw(self) -> Floats:
        """The least and the most, which a target makes equal."""
        return np.where(np.isnan(self.target_kw), self.limits_kw, self.target_kw)

    @cached_property
    def firm_kw(self) -> Floats:
        """The bounds without the bought targets, which may be missed at a price."""
        return np.where(np.isnan(self.miss_prices), self.bounds_kw, self.limits_kw)

    def is_given_up(self, totals_kw: Floats) -> NDArray[np.bool_]:
        """Below and above each bought target: whether a split has found the imbalance cheaper than moving homes."""
        beyond_kw = np.array([self.target_kw - totals_kw, totals_kw - self.target_kw])
        return np.asarray(((beyond_kw > TOLERANCE_KW) & (self.miss_prices > 0)) | (self.miss_prices == 0))

    @cached_property
    def is_asked(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite([*self.bounds_kw, self.price]).any(axis=(0, 2)))

    @cached_property
    def outermost(self) -> dict[str, str]:
        """For each group whose homes get schedules, the outermost around it that is asked. Those are split apart."""
        is_asked = dict(zip(self.groups.names, self.is_asked.tolist(), strict=True))
        found = {name: next(filter(is_asked.get, self.groups.line(name)), None) for name in self.groups.names}
        return {name: outer for name, outer in found.items() if outer}
