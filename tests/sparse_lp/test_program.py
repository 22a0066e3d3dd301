import numpy as np
import pytest

from sparse_lp.program import Program, SolverError


def test_the_cheaper_source_fills_first_and_the_dearer_sets_the_dual():
    program = Program()
    cheap, dear = program.variables(1, upper=3, cost=1), program.variables(1, cost=5)
    demand = program.rows(1, 4, 4)
    program.add(demand, cheap)
    program.add(demand, dear)
    solution = program.solve(5)
    assert solution.values == pytest.approx([3, 1])
    assert (solution.objective, solution.row_duals[0]) == pytest.approx((8, 5))


def test_a_one_way_quantity_does_not_flow_both_ways_even_when_that_pays():
    program = Program()
    flow = program.signed(np.array([-5.0]), np.array([5.0]), 1, -2)
    program.keep_one_way(flow)
    program.add(program.rows(1, 2, 2), flow)
    assert program.solve(5).values == pytest.approx([2, 0])


def test_an_impossible_program_raises():
    program = Program()
    program.add(program.rows(1, 2, 2), program.variables(1, upper=1))
    with pytest.raises(SolverError, match="Infeasible"):
        program.solve(5)
