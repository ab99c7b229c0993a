"""The order of work: the bound with the state known, local searches, and then the proof."""

import math
from dataclasses import replace

import numpy as np

from mdplp.arrays import Floats
from mdplp.engines.hidden.incumbent import Incumbent
from mdplp.engines.hidden.local import Local
from mdplp.engines.hidden.slopes import Spot
from mdplp.engines.hidden.space import Space
from mdplp.engines.hidden.tidy import is_approached, tidy
from mdplp.engines.hidden.tree import Tree
from mdplp.engines.known import optimise
from mdplp.engines.proposal import Proposal
from mdplp.engines.watch import Watch
from mdplp.errors import InfeasibleError, SolveError
from mdplp.problem.programme import Programme

_FEW_LIMITS = 10  # beyond this the known-state engine is slow, and the tree's root does as well
_STARTS = 3  # of the descent from random policies, and one more for every 50 states
_MOST_STARTS = 20
_APPROACHED = (
    "The policy needs its tiny probabilities: without them its recurrent classes change. The "
    "optimum may be approached as they tend to 0, and attained by no policy."
)
_UNATTAINED = (
    "The search ended with a gap that splitting no longer narrows. The bound is valid, but it is "
    "not known to be attained, or even approached, by any policy."
)


def search(programme: Programme, watch: Watch) -> Proposal:
    """The best policy found, and a bound on all policies."""
    work = _Search(Space.of(programme), watch)
    try:
        work.run()
        tidy(work.local)
    except KeyboardInterrupt:
        if work.incumbent.best is None:
            raise
        watch.interrupt()
    return work.proposal()


class _Search:
    def __init__(self, space: Space, watch: Watch) -> None:
        self.space, self.watch, self.incumbent = space, watch, Incumbent(space)
        self.trees: list[Tree] = []
        self.known_bound, start = _known(space, watch)
        self.local = Local(self.incumbent, watch, start)

    @property
    def bound(self) -> float:
        return max([self.known_bound, *(tree.bound for tree in self.trees)])

    def done(self) -> bool:
        incumbent, watch = self.incumbent, self.watch
        watch.report("local search", incumbent.value, self.bound)
        proved = incumbent.best and watch.closed(incumbent.value, self.bound, incumbent.floor)
        return bool(proved) or self.bound == math.inf or watch.expired()

    def run(self) -> None:
        space, local, start = self.space, self.local, self.local.fallback
        self.incumbent.offer(space.admissible(start))
        if not (space.sharing.deterministic or self.done()):
            self.incumbent.offer(space.snapped(start))
        if not self.done():
            local.descend(start)
        if not self.done():
            local.ipopt(space.uniform)
        for _ in range(min(_STARTS + space.sharing.observation.size // 50, _MOST_STARTS)):
            if not self.done():
                local.descend(space.random(local.rng))
        careful = space.layout.y.stop > space.layout.y.start
        while not self.done():
            self.trees.append(tree := Tree(local, careful))
            tree.grow()
            if not tree.outgrown:
                if careful or not tree.unattained:
                    break
                careful = True

    def proposal(self) -> Proposal:
        incumbent, best, watch = self.incumbent, self.incumbent.best, self.watch
        if best is None:
            if self.bound == math.inf:
                raise InfeasibleError
            reason = f"the search ended ({watch.stopped})" if watch.stopped else "the search ended"
            raise SolveError(
                f"{reason} with no policy that meets the limits, and no proof that there is none."
            )
        prices: Floats = np.zeros(len(self.space.programme.limits))
        if prices.size and not self.space.sharing.deterministic:
            prices = Spot(self.local.landscape, best.theta, incumbent.z, exact=True).prices
        bound, floor = min(self.bound, best.value), incumbent.floor
        notes = [_APPROACHED] if is_approached(incumbent) else []
        if not (watch.stopped or watch.closed(best.value, bound, floor)):
            notes.append(_UNATTAINED)
        draws = ((1.0, best.behaviour),)
        return Proposal(
            draws, best.value, bound, floor, self._method(), prices, incumbent.z, tuple(notes)
        )

    def _method(self) -> str:
        starts, nodes = self.local.ipopt_starts, sum(tree.nodes + 1 for tree in self.trees)
        found = f"Ipopt ({starts} start{'s' * (starts > 1)})" if starts else "policy search"
        if self.local.missed_ipopt:
            found += " without Ipopt (cyipopt cannot be imported)"
        if not self.trees:
            return f"{found}, bounded by the optimum with the state known"
        return f"{found}, branch and bound on HiGHS ({nodes:,} node{'s' * (nodes > 1)})"


def _known(space: Space, watch: Watch) -> tuple[float, Floats]:
    """The bound from the optimum with the state known, and that optimum pooled by observation."""
    programme, x = space.programme, space.programme.x
    cost = programme.cost[x] if programme.cost[x].any() else space.own_cost
    rows = space.limits_on(x)
    relaxed = Programme(programme.process, cost, rows, programme.offset)
    if len(rows) > _FEW_LIMITS:
        relaxed = replace(relaxed, limits=rows.take(np.arange(_FEW_LIMITS)))
    try:
        known = optimise(relaxed, watch)
    except SolveError:
        known = optimise(replace(relaxed, limits=rows.take(np.arange(0))), watch)
    flow, weights = (
        np.sum([chance * space.pooled(getattr(run, name)) for chance, run in known.draws], axis=0)
        for name in ("flow", "weights")
    )
    on_x = not (programme.cost[x.stop :].any() or len(programme.cost_products))
    bound = known.bound if programme.cost[x].any() else programme.offset
    return bound if on_x else -math.inf, space.normalised(flow, space.normalised(weights))
