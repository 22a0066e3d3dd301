"""The default search: screen many prices, then climb from the best few by linear programs within a trust region."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aggregator.programs.pricing.fleet.problem import Outcome, Problem, Response
from protocol.slots import Floats
from sparse_lp.program import Program
from sparse_lp.solver import Solver

_FIXED_MARKUPS, _COMBINED, _DRAWN, STARTS = 25, 24, 12, 3
_IMAGINED, _REVENUE_CHARGES = 1000, np.append(np.linspace(0, 1.5, 16), np.geomspace(1.7, 30, 9))
_MOST_ROUNDS, _ROUNDS_FOR_ALL_STARTS = 40, 4
_FIRST_REACH, _POLISHING_REACH, _LEAST_REACH, _NUDGE = 0.4, 0.1, 1e-3, 4e-3
# Passing a limit by 1% costs this many percent of the turnover. It rises while a limit is passed.
_FIRST_PENALTY, _LAST_PENALTY = 4.0, 400.0
_LEAST_GAIN = 2e-5


def climb(
    problem: Problem, response: Response, rng: np.random.Generator, rough: Response | None = None, effort: int = 1
) -> Iterator[Floats]:
    """Ever better prices. `rough` is a cheap likeness of `response`, which then only corrects the last steps."""
    steps, guide = len(problem.wholesale), rough or response
    fixed = np.repeat(np.linspace(0, 1, effort * _FIXED_MARKUPS)[:, None], steps, axis=1)
    fixed_kw = guide(problem.prices_at(fixed))
    # Profit is often highest where most prices are at a bound.
    drawn = rng.uniform(-0.3, 1.3, (effort * _DRAWN, steps)).clip(0, 1)
    others = np.vstack([_step_by_step(problem, fixed, fixed_kw, rng), drawn])
    shares = np.vstack([fixed, others])
    screened = problem.outcome(problem.prices_at(shares), np.vstack([fixed_kw, guide(problem.prices_at(others))]))
    turnover = max(float(np.abs(screened.revenue).sum(axis=1).mean()), float(np.abs(screened.profit).mean()), 1e-9)
    best = _promising(screened, _merit(screened, turnover, _FIRST_PENALTY / 2), effort * STARTS)
    party = _Party(problem, guide, guide, turnover, shares[best], _FIRST_REACH)
    for done, _ in enumerate(party.rounds(), start=1):
        if done == _ROUNDS_FOR_ALL_STARTS * effort:
            party.keep_best(2 * effort)
        if rough is None:
            yield party.best_prices
    if rough is not None:
        party.keep_best(1)
        party = _Party(problem, response, rough, turnover, party.shares, _POLISHING_REACH)
        yield from (party.best_prices for _ in party.rounds())
    yield party.best_prices


def _step_by_step(problem: Problem, shares: Floats, load_kw: Floats, rng: np.random.Generator) -> Floats:
    """The best mixes of the fixed markups, if each step's load depended on its own price alone.

    This finds the far side of a step in the response, which climbing cannot.
    """
    prices, steps = problem.prices_at(shares), np.arange(shares.shape[1])
    revenue, cost = prices * load_kw, (problem.quadratic_cost * load_kw + problem.wholesale) * load_kw
    turnover = max(float(np.abs(revenue).sum(axis=1).mean()), 1e-9)
    over = np.maximum(load_kw / problem.limit_kw - 1, 0)
    # With a charge on revenue in place of the cap, each step has a best markup of its own.
    best = (revenue * (1 - _REVENUE_CHARGES[:, None, None]) - cost - _LAST_PENALTY * turnover * over).argmax(axis=1)
    mixed = best[rng.integers(len(best), size=(2, _IMAGINED))]
    levels = np.where(rng.random(mixed[0].shape) < 0.5, *mixed)
    levels = np.where(rng.random(levels.shape) < 1 / len(steps), rng.integers(len(shares), size=levels.shape), levels)
    levels = np.unique(np.vstack([best, levels]), axis=0)
    imagined = problem.outcome(prices[levels, steps], load_kw[levels, steps])
    merit = _merit(imagined, turnover * problem.step_hours, _FIRST_PENALTY / 2)
    return np.asarray(shares[levels[_promising(imagined, merit, _COMBINED * 2 // 3)], steps])


def _promising(outcome: Outcome, merit: Floats, count: int) -> np.ndarray:
    """With those that keep the limits best: the others may all be where no small move can keep them."""
    return np.union1d(np.argsort(-merit, kind="stable")[:count], outcome.ranking[: max(count // 2, 1)])


def _merit(outcome: Outcome, turnover: float, penalty: float) -> Floats:
    return np.asarray(outcome.profit / turnover - penalty * np.maximum(outcome.excess, 0).sum(axis=-1))


@dataclass(frozen=True)
class _Slopes:
    """By climber, and last by the step whose share moves."""

    profit: Floats
    excess: Floats


class _Party:
    """Climbers that take their steps together, so that each round asks the model only a few times."""

    def __init__(
        self, problem: Problem, response: Response, guide: Response, turnover: float, shares: Floats, reach: float
    ) -> None:
        self._problem, self._response, self._guide, self._turnover = problem, response, guide, turnover
        self.shares, self._load_kw = shares.copy(), response(problem.prices_at(shares))
        self._reach, self._penalty = np.full(len(shares), reach), _FIRST_PENALTY
        self._best = self.shares[:0], self._load_kw[:0]
        self._note_best()

    @property
    def best_prices(self) -> Floats:
        """Of all so far. A climber may leave the limits for a time."""
        return self._problem.prices_at(self._best[0][0])

    def keep_best(self, count: int) -> None:
        kept = _promising(self._outcome(self.shares, self._load_kw), self._merit(self.shares, self._load_kw), count)
        self.shares, self._load_kw, self._reach = self.shares[kept], self._load_kw[kept], self._reach[kept]

    def rounds(self) -> Iterator[None]:
        for _ in range(_MOST_ROUNDS):
            if not (self._reach > _LEAST_REACH).any():
                leader = self._merit(self.shares, self._load_kw).argmax()
                if self._penalty >= _LAST_PENALTY or not self._outcome(self.shares, self._load_kw).violation[leader]:
                    return
                self._penalty, self._reach[:] = 10 * self._penalty, _POLISHING_REACH
            self._step(np.flatnonzero(self._reach > _LEAST_REACH))
            self._note_best()
            yield

    def _note_best(self) -> None:
        shares, load_kw = np.vstack([self._best[0], self.shares]), np.vstack([self._best[1], self._load_kw])
        first = (outcome := self._outcome(shares, load_kw)).ranking[:1]
        if outcome.violation[first[0]]:
            # Where a limit is passed anyway, a hair less is not worth all of the profit.
            first = _merit(outcome, self._turnover, 10 * _FIRST_PENALTY).argmax(axis=0, keepdims=True)
        self._best = shares[first], load_kw[first]

    def _step(self, rows: np.ndarray) -> None:
        shares, load_kw, reach = self.shares[rows], self._load_kw[rows], self._reach[rows]
        slopes, excess = self._slopes(shares, load_kw), self._outcome(shares, load_kw).excess
        moves = self._best_moves(shares, reach, slopes, excess)
        foreseen = excess + np.einsum("cls,cs->cl", slopes.excess, moves)
        relief = np.maximum(excess, 0).sum(axis=1) - np.maximum(foreseen, 0).sum(axis=1)
        promised = (slopes.profit * moves).sum(axis=1) + self._penalty * relief
        moved_kw = self._response(self._problem.prices_at(shares + moves))
        gained = self._merit(shares + moves, moved_kw) - self._merit(shares, load_kw)
        if (gained < 0.5 * promised).any():
            # A limit curves away from its tangent. Aim again, by as much as it did.
            curved = self._outcome(shares + moves, moved_kw).excess - foreseen
            again = self._best_moves(shares, reach, slopes, excess + curved)
            again_kw = self._response(self._problem.prices_at(shares + again))
            again_gained = self._merit(shares + again, again_kw) - self._merit(shares, load_kw)
            better = again_gained > gained
            moves[better], moved_kw[better], gained[better] = again[better], again_kw[better], again_gained[better]
        taken = gained > 0
        self.shares[rows[taken]], self._load_kw[rows[taken]] = (shares + moves)[taken], moved_kw[taken]
        shrunk = np.abs(moves).max(axis=1) * np.where(taken, 0.5, 0.25)
        self._reach[rows] = np.where(gained > 0.5 * promised, reach, shrunk) * (promised > _LEAST_GAIN)

    def _slopes(self, shares: Floats, load_kw: Floats) -> _Slopes:
        climbers, steps = shares.shape
        nudges = np.where(shares > 0.5, -_NUDGE, _NUDGE)
        around = shares[:, None] + np.vstack([np.zeros(steps), np.eye(steps)]) * nudges[:, None]
        guided_kw = self._guide(self._problem.prices_at(around.reshape(-1, steps))).reshape(climbers, -1, steps)
        near = self._outcome(around, load_kw[:, None] + guided_kw - guided_kw[:, :1])
        profit = (near.profit[:, 1:] - near.profit[:, :1]) / nudges / self._turnover
        return _Slopes(profit, ((near.excess[:, 1:] - near.excess[:, :1]) / nudges[..., None]).transpose(0, 2, 1))

    def _best_moves(self, shares: Floats, reach: Floats, slopes: _Slopes, excess: Floats) -> Floats:
        """Maximise profit' move - penalty sum(over), with excess + excess' move <= over, for all climbers at once."""
        program, steps = Program(), shares.shape[1]
        lower, upper = np.maximum(-reach[:, None], -shares), np.minimum(reach[:, None], 1 - shares)
        moves = program.variables(shares.size, lower.ravel(), upper.ravel(), -slopes.profit.ravel())
        limits = program.rows(excess.size, -np.inf, -excess.ravel())
        program.add(limits, program.variables(excess.size, cost=self._penalty), -1)
        climber, limit, step = np.nonzero(slopes.excess)
        program.add(
            limits[climber * excess.shape[1] + limit],
            moves[climber * steps + step],
            slopes.excess[climber, limit, step],
        )
        return np.clip(Solver(program, time_limit_s=10).solve().values[moves].reshape(shares.shape), lower, upper)

    def _outcome(self, shares: Floats, load_kw: Floats) -> Outcome:
        return self._problem.outcome(self._problem.prices_at(shares), load_kw)

    def _merit(self, shares: Floats, load_kw: Floats) -> Floats:
        return _merit(self._outcome(shares, load_kw), self._turnover, self._penalty)
