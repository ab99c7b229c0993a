"""Proofs with the state hidden: mdplp beside SCIP on the same bilinear model.

    python -m benchmarks.hidden [--time-limit 60] [--deterministic] [instance ...]
    python -m benchmarks.hidden --randomised [--first-seed 0]

The second form runs ten seeds of each family whose optimum is often randomised. An instance is
named by its family, observations, hidden states, actions and seed, as in `ring-5-3-3-12`.

Each solve has a process of its own, and its processor time is taken. Imports and the building of
the MDP are not timed. mdplp's time includes its Pyomo model; SCIP's is that of `optimize` alone.

SCIP's model has no start, so where a policy has several recurrent classes it takes the best one.
Its tolerance also lets it drop rare moves. The table says so if its policy misses its value.
"""

import argparse
import importlib
import math
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import mdplp
from benchmarks.families import aliased, ring
from casestudies.thesis import ten_actions

GAP = 1e-6
AGREEMENT = 1e-4  # SCIP's feasibility tolerance moves its objective by some 1e-5
MISSED = 1e-3  # and so its policy's value by more, but not by this
SEEDS = 10


class Run(NamedTuple):
    seconds: float
    value: float
    bound: float
    proved: bool
    randomised: int = 0  # observations at which the policy randomises
    evaluated: float = math.nan  # the value of SCIP's policy, from the model's start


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


FAMILIES = {family.__name__: family for family in (aliased, sharp, ring)}
INSTANCES = [
    "ten-actions",
    *(f"aliased-{sizes}" for sizes in ("6-3-3-1", "8-3-3-3", "12-2-6-4", "10-3-3-2", "20-2-4-5")),
    *(f"sharp-{sizes}" for sizes in ("4-3-2-2", "5-3-3-1", "5-3-3-2")),
]
RANDOMISED = ["sharp-4-3-2", "sharp-5-3-3", "ring-5-3-2", "ring-5-3-3"]
_NAME = re.compile(rf"ten-actions|({'|'.join(FAMILIES)})(-[1-9]\d*){{3}}-\d+")


def instance(name: str) -> mdplp.MDP:
    if name == "ten-actions":
        return ten_actions()
    family, *sizes = name.split("-")
    return model(FAMILIES[family], *map(int, sizes))


def ours(mdp: mdplp.MDP, time_limit: float, deterministic: bool) -> Run:
    for module in ("cyipopt", "mdplp.solvers.memoryless", "mdplp.problem.pyomo_reader"):
        importlib.import_module(module)
    solve, hidden = mdplp.solve, mdplp.Observability(deterministic=deterministic)
    began = time.process_time()
    found = solve(mdp, hidden, gap=GAP, time_limit=time_limit, progress=False)
    seconds = time.process_time() - began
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
    began = time.process_time()
    solver.optimize()
    seconds = time.process_time() - began
    proved = solver.getStatus() in ("optimal", "gaplimit")
    if not solver.getNSols():
        return Run(seconds, math.inf, solver.getDualbound(), proved)
    weights = np.maximum([solver.getVal(theta[rule]) for rule in rules], 0.0)
    weights /= np.bincount(mdp.pair_state, weights)[mdp.pair_state]
    policy: dict = {state: {} for state in mdp.states}
    for (state, action), weight in zip(mdp.pairs, weights, strict=True):
        policy[state][action] = weight
    evaluated = mdplp.evaluate(mdp, policy).value
    return Run(seconds, solver.getPrimalbound(), solver.getDualbound(), proved, evaluated=evaluated)


def _solve(solver: Callable[..., Run], name: str, *options: object) -> Run:
    return solver(instance(name), *options)


def _apart(*arguments: object) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_solve, *arguments).result()


def _outcome(run: Run) -> str:
    outcome = f"{run.seconds:.2f} s"
    if not run.proved:
        outcome = f"{run.value:.5g}, bound {run.bound:.5g}, after {run.seconds:.0f} s"
    if run.evaluated > run.value * (1 + MISSED):
        outcome += f"; claims {run.value:.5g}, but its policy costs {run.evaluated:.5g}"
    return outcome


def _agree(own: Run, peer: Run) -> bool:
    """Neither beats the other's bound. SCIP's value gives way to that of its policy, if near."""
    reached = peer.evaluated if peer.evaluated <= peer.value * (1 + MISSED) else peer.value
    return max(own.bound, peer.bound) <= min(own.value, reached) * (1 + AGREEMENT)


def _row(name: str, own: Run, peer: Run) -> str:
    ratio = f"{peer.seconds / own.seconds:.1f}"
    if own.proved != peer.proved:
        ratio = f"{'over' if own.proved else 'under'} {ratio}"
    cells = name, f"{own.value:.7g}", str(own.randomised), _outcome(own), _outcome(peer)
    return f"| {' | '.join(cells)} | {ratio if _agree(own, peer) else 'DISAGREE'} |"


def summary(runs: dict[str, tuple[Run, Run]], groups: Sequence[str]) -> str:
    """Who proved how many, and the geometric means: by group, if randomised, and of all."""
    members = {group: [runs[n] for n in runs if n.startswith(f"{group}-")] for group in groups}
    members["randomised optimum"] = [pair for pair in runs.values() if pair[0].randomised]
    members["all"] = list(runs.values())
    lines = [
        "| Models | Count | mdplp proves | SCIP proves | mdplp, mean | SCIP, mean | Ratio |",
        "|---|---|---|---|---|---|---|",
    ]
    for group, pairs in members.items():
        if pairs:
            by_solver = list(zip(*pairs, strict=True))
            proofs = " | ".join(str(sum(run.proved for run in each)) for each in by_solver)
            own, peer = (statistics.geometric_mean(r.seconds for r in each) for each in by_solver)
            means = f"{own:.3f} s | {peer:.3f} s | {peer / own:.1f}"
            lines.append(f"| {group} | {len(pairs)} | {proofs} | {means} |")
    return "\n".join(lines)


def main(argv: Sequence[str] | None = None) -> int:
    """Print a table. The exit status is 1 if either solver's value beats the other's bound."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instances", nargs="*", help=f"by default {', '.join(INSTANCES)}")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each solve")
    parser.add_argument("--deterministic", action="store_true", help="no randomised policies")
    parser.add_argument("--randomised", action="store_true", help=f"{SEEDS} seeds of each family")
    parser.add_argument("--first-seed", type=int, default=0, help="of those")
    options = parser.parse_args(argv)
    groups = RANDOMISED if options.randomised else []
    seeds = range(options.first_seed, options.first_seed + SEEDS)
    names = [*options.instances, *(f"{group}-{seed}" for group in groups for seed in seeds)]
    if unknown := [name for name in names if not _NAME.fullmatch(name)]:
        parser.error(f"unknown instance {unknown[0]}")
    print("| Model | Optimum | Randomised observations | mdplp | SCIP | Ratio |")
    print("|---|---|---|---|---|---|")
    runs = {}
    for name in names or INSTANCES:
        own, peer = (
            _apart(solver, name, options.time_limit, options.deterministic)
            for solver in (ours, scip)
        )
        runs[name] = own, peer
        print(_row(name, own, peer), flush=True)
    print(f"\nThe means are geometric.\n\n{summary(runs, groups)}")
    return 0 if all(_agree(*pair) for pair in runs.values()) else 1


if __name__ == "__main__":
    raise SystemExit(main())
