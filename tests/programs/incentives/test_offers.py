"""The searches, on households that they are told the truth about."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from aggregator.programs.incentives.methods import Method, Offers, search
from aggregator.programs.incentives.problem import Problem
from aggregator.programs.incentives.swarm import penalty
from fleet_sim.studies.incentives import optimum
from fleet_sim.studies.incentives.history import FIRST_DAY, RATES, SLOPES
from fleet_sim.studies.incentives.responders import EventHour, PaperHomes, StubbornHomes
from protocol.incentives.model import Answer

LEAST = {Offers.COMMON: optimum.common_cost, Offers.INDIVIDUAL: optimum.individual_cost}
WAYS = pytest.mark.parametrize(("offers", "method"), [(offers, method) for offers in Offers for method in Method])


def posed(kind=PaperHomes):
    homes = kind.draw(40, np.random.default_rng(3))
    truth = partial(homes.expected_kw, EventHour(FIRST_DAY, 12, 0, homes.usual_kw))
    return Problem(lambda rate, slope: Answer(kw := truth(rate.T, slope.T).T, 0 * kw), RATES, SLOPES, 42), truth


@WAYS
@pytest.mark.parametrize("kind", [PaperHomes, StubbornHomes])
def test_the_target_is_met_at_the_least_cost(kind, offers, method):
    problem, truth = posed(kind)
    found = search(problem, offers, method)
    assert found.kw.sum() == pytest.approx(42, rel=0.003)
    assert 0.999 < found.cost.sum() / LEAST[offers](truth, found.kw.sum(), RATES, SLOPES) < 1.005
    assert offers == Offers.INDIVIDUAL or np.ptp(found.rate) == np.ptp(found.slope) == 0


@WAYS
def test_an_unreachable_target_gives_the_most_that_can_be_had(offers, method):
    problem, truth = posed()
    found = search(replace(problem, target_kw=1000), offers, method)
    assert found.kw.sum() == pytest.approx(truth(np.array(15.0), np.array(5.0)).sum(), rel=0.005)


@WAYS
def test_a_budget_buys_as_much_as_it_can(offers, method):
    problem, truth = posed()
    found = search(replace(problem, hourly_budget=450), offers, method)
    assert found.cost.sum() <= 450.05
    assert LEAST[offers](truth, 1.01 * found.kw.sum(), RATES, SLOPES) > 450


def test_a_small_target_leaves_homes_out_of_individual_offers_and_gets_the_lowest_common_one():
    problem = replace(posed()[0], target_kw=5)
    individual, common = (search(problem, offers, Method.GRID) for offers in (Offers.INDIVIDUAL, Offers.COMMON))
    assert (np.isnan(individual.rate).sum() > 25, 5 <= individual.kw.sum() < 5.1) == (True, True)
    assert (common.rate[0, 0], common.slope[0, 0]) == (10, 0)


def test_the_penalty_follows_the_papers_schedule():
    assert penalty(np.array([0.001, 0.1, 0.5, 2]), 4) == pytest.approx(8 * np.array([0.01, 2, 50, 1200]))
