import numpy as np
import pytest

from sparse_lp.program import Program
from sparse_lp.solver import Solver, SolverError


def test_the_cheaper_source_fills_first_and_the_dearer_sets_the_dual():
    program = Program()
    cheap, dear = program.variables(1, upper=3, cost=1), program.variables(1, cost=5)
    demand = program.rows(1, 4, 4)
    program.add(demand, cheap)
    program.add(demand, dear)
    solution = Solver(program, 5).solve()
    assert solution.values == pytest.approx([3, 1])
    assert (solution.objective, solution.row_duals[0]) == pytest.approx((8, 5))


def test_a_one_way_quantity_does_not_flow_both_ways_even_when_that_pays():
    program = Program()
    flow = program.signed(np.array([-5.0]), np.array([5.0]), 1, -2)
    program.keep_one_way(flow)
    program.add(program.rows(1, 2, 2), flow)
    assert Solver(program, 5).solve().values == pytest.approx([2, 0])


def test_an_impossible_program_raises():
    program = Program()
    program.add(program.rows(1, 2, 2), program.variables(1, upper=1))
    with pytest.raises(SolverError, match="Infeasible"):
        Solver(program, 5).solve()


def test_a_search_finds_the_direction_that_rounding_misses():
    # Both ways at once would earn 6 + 10. Rounding keeps the larger flow, which earns the less.
    program = Program()
    flow = program.signed(np.array([-2.0]), np.array([6.0]), -1, -5)
    program.keep_one_way(flow, np.array([True]))
    program.add(program.rows(1, -9, 9), flow)
    solver = Solver(program, 5)
    assert (solver.solve().objective, solver.solve(0.01, 5).objective) == pytest.approx((-6, -10))
