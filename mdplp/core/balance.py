"""The linear rows that make `x` the flow of some policy.

With `L[t, (s, a)] = [t = s] - P[s, a, t]`, the start law `alpha` and the durations `tau`:

    Discounted      (factor L + (1 - factor) [t = s]) x = alpha
    FiniteHorizon   sum_a x[0, t, a] = alpha[t],   sum_a x[n + 1, t, a] = (P' x[n])[t]
    Average         L x = 0,   tau @ x = the start's mass, in each connected part of the model

If a part has several end components, the policy decides which one the process ends in. The
totals then give way to Hordijk and Kallenberg's second block, `tau x + L y = alpha` by state.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mdplp.core.components import end_components, reachable
from mdplp.model.mdp import MDP
from mdplp.numerics.arrays import Floats
from mdplp.problem.criteria import Average, Discounted
from mdplp.problem.process import Process


@dataclass(frozen=True)
class Balance:
    """`matrix @ (x, y) = target`: first a row for each point, then the totals or second block."""

    matrix: sp.csr_array
    target: Floats
    upper: Floats  # a bound on x that every policy meets

    @property
    def two_blocks(self) -> bool:
        return bool(self.matrix.shape[1] > self.upper.size)


def balance_of(process: Process) -> Balance:
    """The rows for the process's criterion."""
    mdp, criterion = process.mdp, process.criterion
    if isinstance(criterion, Average):
        return _average(mdp)
    leaving = _by_state(mdp, np.ones(mdp.pair_state.size))
    if isinstance(criterion, Discounted):
        matrix = criterion.factor * _net_outflow(mdp) + (1 - criterion.factor) * leaving
        return Balance(matrix, mdp.start, reachable(mdp)[mdp.pair_state] / (1 - criterion.factor))
    process.check_terms_of_lp()
    now, before = sp.eye_array(criterion.steps), sp.eye_array(criterion.steps, k=-1)
    matrix = sp.kron(now, leaving, "csr") - sp.kron(before, mdp.transitions.T, "csr")
    possible = [mdp.start[mdp.pair_state] > 0]
    forward = mdp.transitions.T
    for _ in range(criterion.steps - 1):
        possible.append((forward @ possible[-1])[mdp.pair_state] > 0)
    target = np.pad(mdp.start, (0, matrix.shape[0] - mdp.start.size))
    return Balance(sp.csr_array(matrix), target, np.concatenate(possible).astype(float))


def _average(mdp: MDP) -> Balance:
    duration = np.ones(mdp.pair_state.size) if mdp.duration is None else mdp.duration
    outflow, time = _net_outflow(mdp), _by_state(mdp, duration)
    live = reachable(mdp)
    component, inside = end_components(mdp)
    usable = inside & live[mdp.pair_state]
    parts, live_part = connected_components((time @ mdp.transitions)[live][:, live], directed=False)
    zeros = np.zeros(live.size)
    if np.unique(component[live & (component >= 0)]).size > parts:
        matrix = sp.block_array([[outflow, None], [time, outflow]], format="csr")
        return Balance(matrix, np.concatenate((zeros, mdp.start)), usable / duration)
    part = np.full(live.size, parts)  # states out of reach are one more part, of mass 0
    part[live] = live_part
    mass = np.bincount(part, mdp.start).astype(float)
    mass = mass / mass.sum()
    totals = sp.csr_array((duration, (part[mdp.pair_state], np.arange(duration.size))))
    return Balance(
        sp.vstack([outflow, totals], format="csr"),
        np.concatenate((zeros, mass)),
        usable * mass[part[mdp.pair_state]] / duration,
    )


def _by_state(mdp: MDP, amounts: Floats) -> sp.csr_array:
    """The matrix that sums `amounts * x` over the pairs of each state."""
    return sp.csr_array((amounts, np.arange(amounts.size), mdp.offsets))


def _net_outflow(mdp: MDP) -> sp.csr_array:
    """`L`, its diagonal summed from the moves: `1 - p` would lose a tiny chance of leaving."""
    P = mdp.transitions.tocoo()
    moves = P.col != mdp.pair_state[P.row]
    inflow = sp.csr_array((P.data[moves], (P.col[moves], P.row[moves])), shape=P.shape[::-1])
    return _by_state(mdp, inflow.sum(axis=0)) - inflow
