"""Purification: from an optimal mixture to a policy that randomises as little as possible.

A mixture's occupation measure `x` is also that of the policy `x[s, a] / sum_b x[s, b]`: always
under discount or a horizon, and on average if that policy has one recurrent class (Derman, 1970).
At a vertex of the linear programme, it has no more extra actions than there are binding limits
(Ross, 1989). Crossover moves `x` along its face to such a vertex, one action at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mdplp.core.groups import Groups
from mdplp.core.result import PolicyEvaluation
from mdplp.deadline import Deadline
from mdplp.markov.evaluation import long_run
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.solvers import tuning
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.master import PolicyPool
from mdplp.solvers.mdp.solver import MdpSolver

_CANCELLED = 1e-11  # an occupation that a step leaves with this share of what it had is gone


@dataclass(frozen=True, eq=False)
class Purifier:
    """Each method returns a trial that is `as_good`, or else the one that it was given."""

    lagrangian: Lagrangian
    solver: MdpSolver
    deadline: Deadline
    as_good: Callable[[Trial], bool]

    @property
    def points(self) -> Groups:
        return self.lagrangian.kernel.points

    def bisected(self, mixed: Trial, advantage: Floats) -> Trial:
        """A mixture of policies that hardly differ, where they differed in thousands of states.

        All are nearly optimal at the same prices, and so is a *hybrid* of two, which follows the
        one in half of the states where they differ. If it can stand in for one of its parents,
        their difference is halved. `advantage` ranks the columns.
        """
        for _ in range(tuning.BISECTIONS * len(mixed.draws)):
            if self.surplus(mixed) <= 0:
                break
            closer = next(filter(self.as_good, self._with_hybrids(mixed, advantage)), None)
            if closer is None:
                break
            mixed = closer
        return mixed

    def stationary(self, mixed: Trial, unvisited: Floats) -> Trial:
        """One policy for a mixture, with the weights `unvisited` where it never comes."""
        mixed = self._without_traces(mixed)
        for weights in self._policies_of(mixed, unvisited):
            if len(mixed.draws) == 1 and np.allclose(weights, mixed.draws[0][1].weights, 1e-12, 0):
                break
            if self.as_good(single := self._trial(weights, mixed)):
                return single
        return mixed

    def surplus(self, trial: Trial) -> int:
        """How many more extra actions a policy has than binding limits."""
        return self._extra_actions(trial).size - int(trial.binding.sum())

    def vertex(self, best: Trial) -> Trial:
        """Drop one action after another, keeping the level of each binding limit."""
        for _ in range(self.surplus(best) + len(self.lagrangian)):
            if self.surplus(best) <= 0 or self.deadline.expired():
                break
            weights, direction = best.draws[0][1].weights, self._direction(best)
            ends = (self._farthest(best, way) for way in (direction, -direction))
            trials = (self._trial(self.points.shares(end, weights), best) for end in ends)
            if (moved := next(filter(self.as_good, trials), None)) is None:
                break
            best = moved
        return best

    def _trial(self, weights: Floats, like: Trial) -> Trial:
        return self.lagrangian.trial(self.solver.evaluate(weights), like.z)

    def _with_hybrids(self, mixed: Trial, advantage: Floats) -> Iterator[Trial]:
        """Mixtures in which a hybrid replaces the likeliest policy, or one far from it."""
        near, *others = (policy for _, policy in sorted(mixed.draws, key=lambda draw: -draw[0]))
        point, visited = self.points.pair_state, self.points.total(mixed.occupation) > 0

        def differences(far: PolicyEvaluation) -> Ints:
            """The points at which it differs, those where that costs least first."""
            columns = np.flatnonzero((far.weights != near.weights) & visited[point])
            loss = ((far.weights - near.weights) * advantage)[columns]
            differing, place = np.unique(point[columns], return_inverse=True)
            return differing[np.argsort(summed(place, loss), kind="stable")]

        apart = sorted(((differences(far), far) for far in others), key=lambda pair: -pair[0].size)
        for differing, far in apart:
            policies = [near, *others]
            share = (
                next(p for p, policy in mixed.draws if policy is far) if len(others) == 1 else 0.5
            )
            cut = int(np.clip(round(share * differing.size), 1, differing.size - 1))
            for half in np.split(differing, [cut]) if differing.size > 1 else ():
                if self.deadline.expired():
                    return
                hybrid = np.where(np.isin(point, half), far.weights, near.weights)
                policies.append(self.solver.evaluate(hybrid))
                for parent in (far, near) if len(others) == 1 else (far,):
                    rest = (policy for policy in policies if policy is not parent)
                    yield PolicyPool(self.lagrangian, rest).best_mixture()[0]

    def _without_traces(self, mixed: Trial) -> Trial:
        """The mixture without the policies that it hardly ever draws, if that costs nothing."""
        kept = [draw for draw in mixed.draws if draw[0] > tolerances.NEGLIGIBLE]
        if len(kept) == len(mixed.draws):
            return mixed
        total = sum(probability for probability, _ in kept)
        draws = tuple((probability / total, policy) for probability, policy in kept)
        fewer = self.lagrangian.trial_of_mixture(draws, mixed.z)
        same = abs(fewer.value - mixed.value) <= 10 * tolerances.GAIN * abs(mixed.value)
        return fewer if same and self.as_good(fewer) else mixed

    def _policies_of(self, mixed: Trial, unvisited: Floats) -> Iterator[Floats]:
        """Policies that may have the mixture's occupation: the second also has its way there."""
        yield self.points.shares(mixed.occupation, unvisited)
        if self.lagrangian.kernel.runs_for_ever:
            visits = [p * long_run(policy).transient_visits for p, policy in mixed.draws]
            on_the_way = self.points.shares(np.sum(visits, axis=0), unvisited)
            yield self.points.shares(mixed.occupation, on_the_way)

    def _extra_actions(self, trial: Trial) -> Ints:
        """The columns in use beyond the first of each point."""
        used, point = np.flatnonzero(trial.occupation), self.points.pair_state
        return used[1:][point[used[1:]] == point[used[:-1]]]

    def _direction(self, best: Trial) -> Floats:
        """A change of occupation on the same actions that moves no binding limit, downhill."""
        points, binding, changes = self.points, best.binding, []
        for column in self._extra_actions(best)[: binding.sum() + 1]:
            weights, point = best.draws[0][1].weights.copy(), points.pair_state[column]
            weights[column] = 1.0 if weights[column] < 0.5 else (1 - weights[column]) / 3
            own = weights[points.offsets[point] : points.offsets[point + 1]]
            own /= own.sum()
            changes.append(self.solver.evaluate(weights).occupation - best.occupation)
        effects = np.array([(self.lagrangian.rows @ change)[binding] for change in changes])
        effects /= np.where(best.tolerance > 0, best.tolerance, 1.0)[binding]
        direction = np.linalg.svd(effects)[0][:, -1] @ changes
        return -direction if self.lagrangian.cost @ direction > 0 else direction

    def _farthest(self, best: Trial, direction: Floats) -> Floats:
        """The ratio test: where the direction first empties a column, or meets another limit."""
        lagrangian, x = self.lagrangian, best.occupation
        falling = (direction < 0) & (x > 0)
        change = lagrangian.rows @ direction
        free = ~best.binding & (change != 0)
        room = np.where(change > 0, lagrangian.upper, lagrangian.lower) - best.levels
        ratios = np.append(x[falling] / -direction[falling], room[free] / change[free])
        step = ratios.min(initial=np.inf)
        moved = x + (step if np.isfinite(step) else 0.0) * direction
        return np.where(moved > _CANCELLED * x, moved, 0.0)
