"""Proofs with the state hidden: mdplp beside SCIP on the same bilinear model.

    python -m benchmarks.hidden [--time-limit 60] [--deterministic] [instance ...]

Each solve has a process of its own. Imports and the building of the MDP are not timed. mdplp's
time includes its Pyomo model; SCIP's is that of `optimize` alone.
"""

import argparse
import importlib
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import mdplp
from benchmarks.families import aliased
from casestudies.thesis import ten_actions

GAP = 1e-6
AGREEMENT = 1e-4  # SCIP's feasibility tolerance moves its objective by some 1e-5


class Run(NamedTuple):
    seconds: float
    value: float
    bound: float
    proved: bool
    randomised: int = 0  # observations at which the policy randomises


def sharp(observations: int, hidden: int, actions: int, seed: int) -> tuple:
    """Like `aliased`, with nearly deterministic moves: the optimum is often randomised."""
    rng = np.random.default_rng(seed)
    states = observations * hidden
    pairs = states * actions
    moves = np.full((pairs, states), 0.02 / states)
    moves[np.arange(pairs), rng.integers(0, states, pairs)] += 0.98
    return actions, sp.csr_array(moves), rng.uniform(1, 10, pairs)


def model(family: Callable[..., tuple], *sizes: int) -> mdplp.MDP:
    """A member of a family, whose state `s` shows observation `s // hidden`."""
    actions, moves, cost = family(*sizes)
    state, action = np.divmod(np.arange(cost.size), actions)
    seen = (np.arange(moves.shape[1]) // sizes[1]).tolist()
    return mdplp.MDP.from_pairs(state, action, moves, cost=cost, observation=seen)


_MEMBERS = {
    aliased: [(6, 3, 3, 1), (8, 3, 3, 3), (12, 2, 6, 4), (10, 3, 3, 2), (20, 2, 4, 5)],
    sharp: [(4, 3, 2, 2), (5, 3, 3, 1), (5, 3, 3, 2)],
}
INSTANCES: dict[str, Callable[[], mdplp.MDP]] = {"ten-actions": ten_actions} | {
    "-".join(map(str, (family.__name__, *sizes))): partial(model, family, *sizes)
    for family, members in _MEMBERS.items()
    for sizes in members
}


def ours(mdp: mdplp.MDP, time_limit: float, deterministic: bool) -> Run:
    for module in ("cyipopt", "mdplp.solvers.memoryless", "mdplp.problem.pyomo_reader"):
        importlib.import_module(module)
    solve, hidden = mdplp.solve, mdplp.Observability(deterministic=deterministic)
    began = time.perf_counter()
    found = solve(mdp, hidden, gap=GAP, time_limit=time_limit, progress=False)
    seconds = time.perf_counter() - began
    seen = zip(mdp.states, mdp.observation, strict=True)
    mixed = {observation for state, observation in seen if len(found.policy[state]) > 1}
    return Run(seconds, found.value, found.bound, found.status == "optimal", len(mixed))


def scip(mdp: mdplp.MDP, time_limit: float, deterministic: bool) -> Run:
    """SCIP at its defaults on `x[s, a] = y[s] * theta[o, a]`."""
    from pyscipopt import Model, quicksum

    solver = Model()
    solver.hideOutput()
    solver.setParams({"limits/time": time_limit, "limits/gap": GAP})
    x = [solver.addVar(ub=1) for _ in mdp.pairs]
    y = [solver.addVar(ub=1) for _ in mdp.states]
    rules = [(mdp.observation[s], a) for s, a in zip(mdp.pair_state, mdp.pair_action, strict=True)]
    kind = "B" if deterministic else "C"
    theta = {rule: solver.addVar(ub=1, vtype=kind) for rule in dict.fromkeys(rules)}
    for seen in mdp.observations:
        solver.addCons(quicksum(p for (o, _), p in theta.items() if o == seen) == 1)
    for pair, rule in enumerate(rules):
        solver.addCons(x[pair] == y[mdp.pair_state[pair]] * theta[rule])
    for s, into in enumerate(mdp.transitions.toarray().T):
        solver.addCons(quicksum(x[mdp.offsets[s] : mdp.offsets[s + 1]]) == y[s])
        solver.addCons(quicksum(into[pair] * x[pair] for pair in np.flatnonzero(into)) == y[s])
    solver.addCons(quicksum(y) == 1)
    solver.setObjective(quicksum(c * x_j for c, x_j in zip(mdp.weights("cost"), x, strict=True)))
    began = time.perf_counter()
    solver.optimize()
    seconds = time.perf_counter() - began
    value = solver.getPrimalbound() if solver.getNSols() else math.inf
    return Run(seconds, value, solver.getDualbound(), solver.getStatus() in ("optimal", "gaplimit"))


def _solve(solver: Callable[..., Run], name: str, *options: object) -> Run:
    return solver(INSTANCES[name](), *options)


def _apart(*arguments: object) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_solve, *arguments).result()


def _outcome(run: Run) -> str:
    if run.proved:
        return f"{run.seconds:.2f} s"
    return f"{run.value:.5g}, bound {run.bound:.5g}, after {run.seconds:.0f} s"


def main(argv: Sequence[str] | None = None) -> int:
    """Print a table. The exit status is 1 if either solver's value beats the other's bound."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instances", nargs="*", help=f"any of {', '.join(INSTANCES)}")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each solve")
    parser.add_argument("--deterministic", action="store_true", help="no randomised policies")
    options = parser.parse_args(argv)
    if unknown := set(options.instances) - INSTANCES.keys():
        parser.error(f"unknown instance {min(unknown)}")
    print("| Model | Optimum | Randomised observations | mdplp | SCIP | Ratio |")
    print("|---|---|---|---|---|---|")
    ratios, agreed = [], True
    for name in options.instances or INSTANCES:
        own, peer = (
            _apart(solver, name, options.time_limit, options.deterministic)
            for solver in (ours, scip)
        )
        ratios.append(peer.seconds / own.seconds)
        agree = max(own.bound, peer.bound) <= min(own.value, peer.value) * (1 + AGREEMENT)
        agreed &= agree
        ratio = f"{'' if peer.proved else 'over '}{ratios[-1]:.1f}" if agree else "DISAGREE"
        cells = (name, f"{own.value:.7g}", own.randomised, _outcome(own), _outcome(peer), ratio)
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.1f}")
    return 0 if agreed else 1


if __name__ == "__main__":
    raise SystemExit(main())
