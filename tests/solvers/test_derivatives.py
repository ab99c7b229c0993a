"""The exact derivatives that Ipopt and the local searches use, against central differences."""

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.hidden import aliased, model
from mdplp import (
    MDP,
    Average,
    Constraint,
    Discounted,
    FiniteHorizon,
    Observability,
    Problem,
    TimeIn,
)
from mdplp.core.monitor import Monitor
from mdplp.markov.evaluation import evaluate_policy
from mdplp.markov.gradient import policy_gradient
from mdplp.problem.process import Process
from mdplp.solvers.memoryless import sqp
from mdplp.solvers.memoryless.ipopt import Nlp
from mdplp.solvers.memoryless.policies import PolicySpace
from mdplp.solvers.memoryless.trial_policy import TrialPolicy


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
    return PolicySpace.of(problem._compiler.compile(Monitor()).form, Monitor())


def differences(function, at, directions, step=1e-5):
    slopes = [(function(at + step * d) - function(at - step * d)) / (2 * step) for d in directions]
    return np.array(slopes).T


def dense(places, entries, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, places, entries)
    return matrix


def test_ipopts_gradient_jacobian_and_hessian(space):
    nlp, rng = Nlp(space), np.random.default_rng(0)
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


def test_the_gradients_in_the_space_of_policies(space):
    theta = space.random(np.random.default_rng(0))
    u = np.append(theta, 0.7)

    def figures(u):
        point = TrialPolicy.at(space, u[:-1], u[-1:])
        return np.append(point.value, point.levels)

    towards = [space.switched(theta, np.array([entry])) - theta for entry in range(theta.size)]
    directions = [*(np.append(change, 0.0) for change in towards), np.eye(u.size)[-1]]
    expected = differences(figures, u, directions)
    assert TrialPolicy.at(space, theta, u[-1:]).gradients == pytest.approx(expected, abs=1e-5)


def two_traps(leaving):
    """From state 0, action `a` leads to trap `a + 1`. Action 1 leaves the dear trap 1 for 2."""
    moves = [[0, 1, 0], [0, 0, 1], [0, 1, 0], [0, 0, 1], [0, 0, 1]]
    cost = [0, 0, 5, 5, 2]
    mdp = MDP.from_pairs([0, 0, 1, 1, 2], [0, 1, 0, 1, 0], moves, cost=cost, start=0)
    kernel = Process(mdp, Average()).kernel
    evaluation = evaluate_policy(kernel, np.array([0.25, 0.75, 1 - leaving, leaving, 1.0]))
    return policy_gradient(kernel, evaluation, np.array(cost, float))


def test_the_gradient_weighs_the_gains_of_recurrent_classes():
    """With a probability p of action 0 at the start, the average is 5 p + 2 (1 - p)."""
    gradient = two_traps(leaving=0.0)
    assert gradient[0] - gradient[1] == pytest.approx(5 - 2)


def test_a_jump_of_the_gain_is_a_steep_slope():
    assert two_traps(leaving=0.0)[3] < -1e6
    assert two_traps(leaving=0.5) == pytest.approx(np.zeros(5), abs=1e-8)


def test_a_polish_that_ends_worse_keeps_the_policy_it_started_from(space, monkeypatch):
    policies = space.uniform, space.random(np.random.default_rng(0))
    trials = [TrialPolicy.at(space, theta, np.zeros(1)) for theta in policies]
    better, worse = sorted(trials, key=lambda trial: trial.value)
    monkeypatch.setattr(sqp, "_slsqp", lambda *_: worse)
    assert sqp.polish(better) is better
