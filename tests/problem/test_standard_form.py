"""Forms that no public name states yet, solved from their arrays."""

import numpy as np
import pytest
import scipy.sparse as sp

from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.core.result import relative_gap
from mdplp.core.rows import Rows
from mdplp.core.standard_form import StandardForm
from mdplp.solvers.table import AUTO, LP, POLICY_ITERATION, solve_form

methods = pytest.mark.parametrize("method", [AUTO, LP, POLICY_ITERATION])


def one_state(going_on, **ending):
    """A single state with two actions, after which the process goes on with these probabilities."""
    transitions = sp.csr_array(np.array(going_on, float)[:, None])
    return Kernel(np.zeros(2, int), np.array([0, 2]), transitions, np.ones(2), np.ones(1), **ending)


def at_most(row, limit):
    return Rows(sp.csr_array([row], dtype=float), np.array([-np.inf]), np.array([limit]), ("use",))


def solved(form, method):
    """The proved result, and its occupation measure."""
    result = solve_form(form.written_out() if method == LP else form, Monitor(), method)
    assert relative_gap(result.value, result.bound, result.floor) <= 1e-6
    return result, sum(share * evaluation.occupation for share, evaluation in result.draws)


@methods
def test_a_termination_probability_by_pair(method):
    """Paying 1 until an event of probability 0.1 costs 10; paying 3 until one of 0.5 costs 6."""
    kernel = one_state([0.9, 0.5], termination=np.array([0.1, 0.5]))
    result, x = solved(StandardForm(kernel, np.array([1.0, 3.0]), Rows.none(2)), method)
    assert result.value == pytest.approx(6)
    assert x == pytest.approx([0, 2])


@methods
def test_a_termination_probability_by_pair_under_a_limit(method):
    """With 0.1 x0 + 0.5 x1 = 1, the cost x0 + 3 x1 is 10 - 2 x1."""
    kernel = one_state([0.9, 0.5], termination=np.array([0.1, 0.5]))
    result, x = solved(StandardForm(kernel, np.array([1.0, 3.0]), at_most([0, 1], 0.5)), method)
    assert result.value == pytest.approx(9)
    assert x == pytest.approx([7.5, 0.5])
    assert result.prices == pytest.approx([-2])


@methods
def test_a_limit_on_a_single_stage(method):
    """The second action saves 4 at each of three stages, and is rationed at the middle one."""
    kernel = one_state([1, 1], horizon=3)
    form = StandardForm(kernel, np.tile([5.0, 1.0], 3), at_most([0, 0, 0, 1, 0, 0], 0.25))
    result, x = solved(form, method)
    assert result.value == pytest.approx(1 + (0.75 * 5 + 0.25) + 1)
    assert x == pytest.approx([0, 1, 0.75, 0.25, 0, 1])
    assert result.prices == pytest.approx([-4])
