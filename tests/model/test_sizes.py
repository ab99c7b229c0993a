"""Sizes past a limit are refused before memory is taken."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from formulations import Monotone, Survival
from mdplp import (
    MDP,
    Constraint,
    FiniteHorizon,
    ModelError,
    Observability,
    Problem,
    evaluate,
    simulate,
    solve,
)
from mdplp.core import sizes
from mdplp.reliability import Inspection, with_inspections
from tests.models import pump, twins

REPAIR = {"worn": "repair"}


def ring(states, actions=1, **options):
    onward = sp.eye_array(states, k=1) + sp.eye_array(states, k=1 - states)
    return MDP.from_arrays([onward] * actions, cost=1, **options)


def dense(states, **options):
    return MDP.from_arrays(np.full((2, states, states), 1 / states), cost=1, **options)


def counter(size):
    return {("same", m): (0, (m + 1) % size) for m in range(size)}


def many_limits():
    limits = [Constraint("cost", upper=1e9)] * 20
    return solve(ring(1000), *limits, criterion=FiniteHorizon(10**4))


def inspected(mdp):
    return with_inspections(mdp, Inspection("look", lambda state: state % 13))


def sensed(states):
    return dense(states).with_sensor(np.full((states, 800), 1 / 800))


TOO_LARGE = {
    "horizon": (lambda: FiniteHorizon(10**6), "100,000"),
    "mission": (lambda: solve(pump(), Survival("failed", 10**9)), "100,000"),
    "horizon by pairs": (lambda: solve(ring(2000), criterion=FiniteHorizon(10**5)), "100,000,000"),
    "horizon by limits": (many_limits, "50,000,000"),
    "whole LP": (
        lambda: solve(dense(50), criterion=FiniteHorizon(10**5), method="lp"),
        "50,000,000",
    ),
    "policy by stage": (lambda: evaluate(ring(2000), [{}] * 10**5), "100,000,000"),
    "search with memory": (lambda: solve(twins(), Observability(memory=200)), "10,000,000"),
    "NumPy's integer": (
        lambda: solve(twins(), Observability(memory=np.int64(2**32))),
        "10,000,000",
    ),
    "hidden mission": (
        lambda: solve(dense(20, observation=[0] * 20), Observability(), Survival(0, 10**5)),
        "10,000,000",
    ),
    "monotone": (
        lambda: solve(dense(20), Monotone(), criterion=FiniteHorizon(10**5)),
        "10,000,000",
    ),
    "memory": (lambda: pump().with_memory(10**9), "1,000"),
    "memory by transitions": (lambda: dense(50).with_memory(200), "50,000,000"),
    "policy with memory": (lambda: evaluate(twins(), counter(2000)), "1,000"),
    "sensor": (lambda: sensed(200).transitions, "50,000,000"),
    "sensor's copies": (lambda: sensed(10).transitions, "50,000,000"),
    "sensor by memory": (lambda: sensed(10).with_memory(2), "50,000,000"),
    "inspection": (lambda: inspected(ring(2000, 2, observation=[0] * 2000)), "10,000,000"),
    "dense inspection": (lambda: inspected(dense(100, observation=[0] * 100)), "50,000,000"),
    "steps": (lambda: simulate(pump(), REPAIR, steps=10**9), "10,000,000"),
    "runs": (lambda: simulate(pump(), REPAIR, runs=10**9, steps=1), "50,000,000"),
    "decisions": (lambda: simulate(pump(), REPAIR, runs=10**6, steps=10**6), "10,000,000,000"),
    "paths": (lambda: simulate(pump(), REPAIR, runs=10**6).paths, "50,000,000"),
    "curve": (lambda: evaluate(pump(), REPAIR).first_passage("worn").survival(10**9), "10,000,000"),
    "law": (lambda: evaluate(ring(2000), {}).law(10**9), "10,000,000"),
}


@pytest.mark.parametrize(("work", "limit"), TOO_LARGE.values(), ids=TOO_LARGE)
def test_the_refusal_states_the_limit_and_takes_little_memory(work, limit):
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match=f"the limit is {limit}\\."):
            work()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200e6


def test_large_but_sensible_work_is_taken_on():
    assert solve(ring(1000, 2), criterion=FiniteHorizon(1000)).value == pytest.approx(1000)
    assert Problem(ring(10**5, 5), criterion=FiniteHorizon(100)).question.criterion.steps == 100
    assert evaluate(twins(), counter(100)).value == pytest.approx(1)
    assert evaluate(pump(), REPAIR).law(10**12)["worn"] == pytest.approx(1 / 6)


def test_the_manual_states_every_limit():
    manual = (Path(__file__).parents[2] / "docs/models.md").read_text("utf-8")
    for limit in vars(sizes).values():
        if isinstance(limit, sizes.SizeLimit):
            assert f"{limit.most:,} {limit.unit}" in manual
