"""From an engine's proposal to a solution: its value and its limits are checked once more."""

import numpy as np

from mdplp.arrays import Floats
from mdplp.engines.proposal import Proposal, violations
from mdplp.engines.watch import Watch
from mdplp.errors import SolveError
from mdplp.model.plan import Plan
from mdplp.problem.criteria import FiniteHorizon
from mdplp.problem.programme import Programme
from mdplp.problem.question import Question
from mdplp.results.solution import Score, Solution, settled_bound

_MIXTURE = "The policy is a mixture: draw one of its components once, at the start, and keep to it."


def variables(programme: Programme, proposal: Proposal) -> Floats:
    """The vector `v` that the proposed policy gives, with 0 for `y`."""
    v = np.zeros(programme.cost.size)
    for chance, run in proposal.draws:
        run.level(programme.cost[programme.x])
        v[programme.x] += chance * run.flow
    if (layout := programme.layout) is not None:
        v[layout.z] = proposal.z
        if (sharing := programme.sharing) is not None:
            weights = proposal.draws[0][1].weights
            v[layout.theta][sharing.rule] = weights
            if len(proposal.draws) > 1 or not np.array_equal(
                v[layout.theta][sharing.rule], weights
            ):
                raise SolveError("the solver's policy tells apart states that look the same.")
    return v


def solution_of(
    programme: Programme, proposal: Proposal, watch: Watch, question: Question
) -> Solution:
    """Label a proposal, in the user's sense of the objective."""
    process, sign, sense = programme.process, watch.sign, "min" if watch.sign > 0 else "max"
    cost = programme.cost[programme.x]
    levels: dict[str, float] = {}
    prices: dict[str, float] = {}
    if programme.layout is None and not len(programme.limits):  # no flow is needed: spare it
        value = sum(p * float(process.mdp.start @ run.values(cost)) for p, run in proposal.draws)
        shift = 0.0
    else:
        v = variables(programme, proposal)
        value = programme.objective(v)
        own = slice(programme.x.stop, None)
        shift = programme.offset + float(programme.cost[own] @ v[own])
        shift = np.nan if len(programme.cost_products) else shift
        levels, prices = _limits(programme, proposal, v, sign)
    score = Score(sign * value + 0.0, proposal.floor, cost if sign > 0 else -cost, sign * shift)
    shape = (process.stages, -1) if isinstance(process.criterion, FiniteHorizon) else (-1,)
    draws = tuple((chance, run.weights.reshape(shape)) for chance, run in proposal.draws)
    bound = settled_bound(score, sign * float(proposal.bound), sense)
    return Solution(
        Plan(process.mdp, process.mdp, draws),
        process.criterion,
        _known_runs=tuple(run for _, run in proposal.draws),
        _score=score,
        _tolerance=watch.gap,
        bound=bound,
        objective=question.goal.name,
        sense=sense,
        shadow_prices=prices,
        levels=levels,
        method=proposal.method,
        stopped=watch.stopped,
        notes=proposal.notes + (_MIXTURE,) * (len(draws) > 1),
        question=question,
        _solved=question,
        _solved_draws=tuple((chance, run.weights) for chance, run in proposal.draws),
    )


def _limits(
    programme: Programme, proposal: Proposal, v: Floats, sign: float
) -> tuple[dict[str, float], dict[str, float]]:
    """The level and the price of each limit. Rows on the policy alone have neither."""
    limits = programme.limits
    if (missed := np.flatnonzero(violations(limits, v))).size:
        raise SolveError(f"the solver's policy breaks the limit {limits.names[missed[0]]!r}.")
    shown = np.ones(len(limits), bool)
    if (layout := programme.layout) is not None and programme.sharing is not None:
        terms = np.diff(limits.linear.indptr)
        shown = (terms == 0) | (terms > np.diff(limits.linear[:, layout.theta].indptr))
    names = [name for name, show in zip(limits.names, shown, strict=True) if show]
    prices = np.full(len(limits), np.nan) if proposal.prices is None else proposal.prices
    return (
        dict(zip(names, limits.at(v)[shown].tolist(), strict=True)),
        dict(zip(names, (sign * prices[shown] + 0.0).tolist(), strict=True)),
    )
