"""mdplp and its peers behind one interface.

Each function loads a task into its solver's own structures, and returns two calls: the solve,
which is timed, and one that reads the value from a uniform start. The peers keep their default
tolerances, none of which is tighter than mdplp's gap.
"""

import importlib
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

import mdplp
from benchmarks.tasks import GAP, Task

Loaded = tuple[Callable[[], Any], Callable[[Any], float]]


def ours(task: Task) -> Loaded:
    for module in ("pyamg", "highspy"):  # loaded on first use, and imports are timed for no one
        importlib.import_module(module)
    mdp = task.mdp(len(task.limits))
    limits = [mdplp.Constraint(f"use {k}", upper=upper) for k, upper in enumerate(task.limits)]
    criterion = mdplp.Average() if task.discount is None else mdplp.Discounted(task.discount)
    options = {"criterion": criterion, "gap": GAP, "time_limit": None, "progress": False}

    def value(found: mdplp.Solution) -> float:
        if found.status != "optimal":
            raise RuntimeError(f"not proved: the gap is {found.gap:.1e}")
        if limits and not any(found.shadow_prices.values()):
            raise RuntimeError("no limit binds")
        return found.value

    return partial(mdplp.solve, mdp, *limits, **options), value


def storm(task: Task) -> Loaded:
    import stormpy
    from stormpy import datastructures, models

    actions, moves, cost = task.arrays
    (pairs, states), entries = moves.shape, moves.tocoo()
    builder = datastructures.SparseMatrixBuilder[float](
        pairs, states, moves.nnz, True, True, states
    )
    columns = (part.tolist() for part in (entries.row, entries.col, entries.data))
    builder.add_next_values(*columns, list(range(0, pairs, actions)))
    labels = models.StateLabeling(states)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {"cost": models.SparseRewardModel[float](None, cost.tolist())}
    parts = models.SparseModelComponents[float](builder.build(), labels, rewards)
    model, question = models.SparseMdp[float](parts), stormpy.parse_property("Rmin=? [LRA]")
    return (
        partial(stormpy.model_checking, model, question, extract_scheduler=True),
        lambda found: float(np.mean([found.get_value(s) for s in range(states)])),
    )


def mdpsolver(task: Task) -> Loaded:
    from mdpsolver import model

    actions, moves, cost = task.arrays

    def nested(entries: np.ndarray) -> list:
        flat = entries.tolist()
        rows = [flat[a:b] for a, b in pairwise(moves.indptr.tolist())]
        return [rows[first : first + actions] for first in range(0, len(rows), actions)]

    def value(_: None) -> float:
        v = -np.array(solver.getValueVector())
        if task.discount is not None:
            return float(v.mean())
        return float(np.median((cost + moves @ v).reshape(-1, actions).min(axis=1) - v))

    solver = model()
    solver.mdp(
        discount=task.discount or 0.99,  # the average criterion ignores it
        rewards=(-cost).reshape(-1, actions).tolist(),
        tranMatProbs=nested(moves.data),
        tranMatColumns=nested(moves.indices),
    )
    criterion = "average" if task.discount is None else "discounted"
    return partial(solver.solve, criterion=criterion), value


def quantecon(method: str, task: Task) -> Loaded:
    from quantecon.markov import DiscreteDP

    def solver(task: Task) -> Callable[[], Any]:
        actions, moves, cost = task.arrays
        state, action = np.divmod(np.arange(cost.size), actions)
        problem = DiscreteDP(-cost, sp.csr_matrix(moves), task.discount, state, action)
        return partial(problem.solve, method, max_iter=10**6)

    solver(Task(task.family, 5, task.discount))()  # Numba compiles here, outside the timing
    return solver(task), lambda found: float(-found.v.mean())


def highs(task: Task) -> Loaded:
    """The plain LP over the occupation measure."""
    import highspy

    actions, moves, cost = task.arrays
    pairs, states = moves.shape
    leaving = sp.kron(sp.eye_array(states), np.ones((1, actions)))
    others = sp.csr_array(np.vstack([np.ones(pairs), task.uses(len(task.limits))]))
    rows = sp.vstack([leaving - moves.T, others], format="csr")
    upper = np.concatenate([np.zeros(states), [1.0], task.limits])
    lower = np.where(np.arange(upper.size) <= states, upper, -np.inf)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(pairs, np.zeros(pairs), np.full(pairs, np.inf))
    solver.changeColsCost(pairs, np.arange(pairs), cost)
    solver.addRows(upper.size, lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)

    def value(_: Any) -> float:
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(solver.modelStatusToString(status))
        return solver.getObjectiveValue()

    return solver.run, value


SOLVERS: dict[str, Callable[[Task], Loaded]] = {
    "mdplp": ours,
    "Storm": storm,
    "mdpsolver": mdpsolver,
    "QuantEcon PI": partial(quantecon, "policy_iteration"),
    "QuantEcon MPI": partial(quantecon, "modified_policy_iteration"),
    "HiGHS": highs,
}
