"""The exact derivatives that Ipopt and the descents use, against central differences."""

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.hidden import aliased, model
from mdplp import Average, Constraint, Discounted, FiniteHorizon, Observability, Problem, TimeIn
from mdplp.core.monitor import Monitor
from mdplp.solvers.memoryless.ipopt import Nlp
from mdplp.solvers.memoryless.slopes import Landscape, Spot
from mdplp.solvers.memoryless.space import Space


@pytest.fixture(params=[Average(), Discounted(0.9), FiniteHorizon(3)], ids=repr)
def space(request):
    """A hidden state and a limit, with products and a square of the user's."""
    parts = Observability(), Constraint(TimeIn(1), upper=5)
    problem = Problem(model(aliased, 3, 2, 3, 0), *parts, criterion=request.param)
    m = problem.model
    m.z = pyo.Var(bounds=(0, 2))
    first, *_, last = m.x.values()
    m.extra = pyo.Constraint(expr=m.z * first + 2 * last**2 <= 9)
    m.goal = pyo.Objective(expr=m.measures["cost"] + 3 * m.z**2 - m.z * last)
    return Space.of(problem._compiler.compile(Monitor()).form, Monitor())


def differences(function, at, directions, step=1e-5):
    slopes = [(function(at + step * d) - function(at - step * d)) / (2 * step) for d in directions]
    return np.array(slopes).T


def dense(places, entries, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, places, entries)
    return matrix


def test_ipopts_gradient_jacobian_and_hessian(space):
    nlp, rng = Nlp(space, Monitor()), np.random.default_rng(0)
    v, multipliers = rng.random(space.layout.lower.size), rng.normal(size=len(nlp.rows))
    axes, nlp.unit = np.eye(v.size), 7.0

    def jacobian(v):
        return dense(nlp.jacobianstructure(), nlp.jacobian(v), (multipliers.size, v.size))

    def slope(v):
        return 0.5 * nlp.gradient(v) + multipliers @ jacobian(v)

    assert nlp.gradient(v) == pytest.approx(differences(nlp.objective, v, axes), abs=1e-8)
    assert jacobian(v) == pytest.approx(differences(nlp.constraints, v, axes), abs=1e-8)
    hessian = dense(nlp.hessianstructure(), nlp.hessian(v, multipliers, 0.5), axes.shape)
    assert hessian.any()
    assert hessian == pytest.approx(np.tril(differences(slope, v, axes)), abs=1e-8)


def test_the_slopes_in_the_space_of_policies(space):
    landscape, theta = Landscape(space), space.random(np.random.default_rng(0))
    u = np.append(theta, 0.7)

    def figures(u):
        spot = Spot(landscape, u[:-1], u[-1:], exact=True)
        return np.append(spot.value, spot.levels)

    towards = [space.switched(theta, np.array([entry])) - theta for entry in range(theta.size)]
    directions = [*(np.append(change, 0.0) for change in towards), np.eye(u.size)[-1]]
    expected = differences(figures, u, directions)
    assert Spot(landscape, theta, u[-1:]).slopes == pytest.approx(expected, abs=1e-5)
