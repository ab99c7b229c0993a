"""The reduction of a model with a sensor to its hidden states, where the policy knows those."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import SolverResult
from mdplp.core.standard_form import StandardForm
from mdplp.markov.evaluation import JointEvaluation
from mdplp.markov.strategy import Strategy
from mdplp.numerics.arrays import Floats


def ignores_readings(form: StandardForm) -> bool:
    """Whether there is a sensor, on whose readings neither policy, cost nor limits depend."""
    sensor = form.kernel.sensor
    if sensor is None or form.layout is not None:
        return False
    return all(sensor.by_hidden_pair(amounts) is not None for amounts in _amounts(form))


def solve_without_readings(
    form: StandardForm, monitor: Monitor, solve: Callable[[StandardForm, Monitor], SolverResult]
) -> SolverResult:
    """Solve on the hidden states, and act alike whatever the reading."""
    kernel, sensor = form.kernel, form.kernel.sensor
    assert sensor is not None
    first_copies = sensor.joint_pair + kernel.pair_state.size * np.arange(kernel.stages)[:, None]
    columns = first_copies.ravel()
    limits = replace(form.limits, linear=form.limits.linear[:, columns])
    found = solve(StandardForm(kernel.hidden, form.cost[columns], limits, form.offset), monitor)
    strategy = Strategy(monitor)
    draws = tuple((p, JointEvaluation(kernel, hidden, strategy)) for p, hidden in found.draws)
    return replace(found, draws=draws)


def _amounts(form: StandardForm) -> Iterator[Floats]:
    yield form.cost
    for row in range(len(form.limits)):
        yield form.limits.linear[[row]].toarray()[0]
