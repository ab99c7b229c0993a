"""The primal heuristics: which local search runs from which policy. All report to the incumbent."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.core.components import state_graph
from mdplp.core.monitor import Monitor
from mdplp.numerics.arrays import Floats
from mdplp.numerics.profile import Profile
from mdplp.numerics.tuning import DENSE_STATES
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.ipopt import Nlp, has_ipopt
from mdplp.solvers.memoryless.policy_improvement import improve
from mdplp.solvers.memoryless.rare_actions import best_rare_action, search_rare_actions
from mdplp.solvers.memoryless.sqp import polish
from mdplp.solvers.memoryless.trial_policy import TrialPolicy


class Heuristics:
    """The local searches of one solve."""

    def __init__(self, incumbent: Incumbent, monitor: Monitor) -> None:
        self.incumbent, self.monitor, self.space = incumbent, monitor, incumbent.space
        self.fallback = self.space.uniform  # for observations that a relaxed solution never meets
        self.rng = np.random.default_rng(0)
        self.ipopt_starts = 0
        self.missed_ipopt = False  # whether it was called for, and is not installed
        self._ipopt_called = False
        self._polished: set[int] = set()

    @cached_property
    def _nlp(self) -> Nlp:
        return Nlp(self.space)

    @cached_property
    def profile(self) -> Profile:
        """What it costs to factorise the balance rows. Neither Ipopt nor HiGHS stops meanwhile."""
        kernel = self.space.unrolled
        if kernel.states <= DENSE_STATES:
            return Profile(width=kernel.states, seconds=0.0)
        graph = state_graph(kernel)
        return Profile.of(sp.csr_array(graph + graph.T))

    def has_time_for_pyomo(self, seconds: float) -> bool:
        """Whether time is left to build and read the Pyomo model, and then for so many seconds."""
        kernel = self.space.form.kernel
        seconds += tuning.PYOMO_SECONDS_BY_COLUMN * kernel.columns
        seconds += tuning.PYOMO_SECONDS_BY_TRANSITION * kernel.stages * kernel.transitions.nnz
        return seconds < self.monitor.remaining

    def local_search(self, theta: Floats) -> None:
        """Round a policy, improve it, and let it randomise if it is then promising."""
        if self.monitor.expired():
            return
        z, to_beat = self.incumbent.z, self.incumbent.value
        found = improve(TrialPolicy.at(self.space, self.space.admissible(theta), z))
        self.incumbent.offer(found.theta)
        if found.misses.any() or found.value <= to_beat + tuning.PROMISING * found.units[0]:
            self.refine(found.theta, z)

    def refine(self, theta: Floats, z: Floats) -> None:
        """Polish a policy, once. It keeps its tiny probabilities only if it needs them."""
        if (key := hash((theta.tobytes(), z.tobytes()))) in self._polished:
            return
        self._polished.add(key)
        found = polish(TrialPolicy.at(self.space, theta, z))
        plain = self.incumbent.offer(self.space.snapped(found.theta), found.z)
        if plain > found.value + tuning.NOISE * found.units[0]:
            self.incumbent.offer(found.theta, found.z)

    def ipopt(self) -> None:
        """Run Ipopt once, from the uniform policy. If it is too slow, search without."""
        space, theta, z = self.space, self.space.uniform, self.incumbent.z
        if self._ipopt_called or space.deterministic or self.monitor.expired():
            return
        self._ipopt_called = True
        entries = space.unrolled.columns**2 / space.unrolled.states * self.profile.width
        step = tuning.IPOPT_STEP_SECONDS * (entries / tuning.IPOPT_ENTRIES) ** 1.5
        needless = self.incumbent.best is not None and entries > tuning.IPOPT_ENTRIES
        if needless or not self.has_time_for_pyomo(step):
            self.local_search(theta)
        elif not has_ipopt():
            self.missed_ipopt = True
            self.refine(theta, z)
        else:
            self.ipopt_starts += 1
            start = TrialPolicy.at(space, theta, z)
            v = self._nlp.solve(start.v, start.units[0])
            self.refine(space.snapped(space.policy(v), tuning.IPOPT_INTERIOR), v[space.layout.z])

    def explore(self) -> None:
        """Search once more from a random policy, and among those with rare actions."""
        space, incumbent = self.space, self.incumbent
        self.local_search(space.random(self.rng))
        if space.form.kernel.runs_for_ever and not space.deterministic:
            theta, value = search_rare_actions(incumbent, self.rng)
            worth_having = self.monitor.gap / 10 * incumbent.best.size if incumbent.best else 0.0
            if value < incumbent.value - worth_having:
                incumbent.offer(theta)
                self.refine(theta, incumbent.z)

    def try_relaxed(self, theta: Floats, z: Floats, nodes: int) -> None:
        """Try the policy of a relaxed solution, with more effort at a few numbers of `nodes`."""
        space, incumbent = self.space, self.incumbent
        thorough = nodes <= 2 or nodes % tuning.NODES_BY_DESCENT == 0
        if space.deterministic:
            theta = space.admissible(theta) if thorough else space.rounded(theta)
            incumbent.offer(theta, z)
        elif not z.size:
            found = TrialPolicy.at(space, theta, z)
            nearly_feasible = (np.abs(found.misses) <= tuning.PROMISING * found.units[1:]).all()
            if nearly_feasible and found.value < incumbent.value:
                self.refine(space.snapped(theta), z)
        if thorough:
            self.local_search(theta)
            if z.size or incumbent.best is None:
                self.refine(space.snapped(theta), z)

    def attain(self, theta: Floats, occupation: Floats, z: Floats, enough: float) -> None:
        """Try to reach the value `enough` from a relaxed solution that meets all its products."""
        space, incumbent = self.space, self.incumbent
        if space.deterministic:
            incumbent.offer(theta := space.rounded(theta), z)
            self.refine(theta, z)
            return
        uniform_if_unvisited = space.normalised(space.pooled(occupation))
        roaming = np.where(space.stated[space.observation], theta, uniform_if_unvisited)
        for policy in (space.snapped(theta), theta, space.snapped(roaming)):
            if incumbent.value > enough:
                incumbent.offer(policy, z)
        if incumbent.value > enough:
            self.refine(space.snapped(theta), z)
        if incumbent.value > enough and space.form.kernel.runs_for_ever:
            self._join_classes(roaming, occupation, z, enough)

    def _join_classes(self, theta: Floats, occupation: Floats, z: Floats, enough: float) -> None:
        """Join the recurrent classes by rare moves, as frequent as still reaches `enough`.

        To mix occupation measures keeps the share of each class, and to add some of the
        incumbent's keeps the limits.
        """
        space, incumbent = self.space, self.incumbent
        everywhere = TrialPolicy.at(space, space.uniform, z).evaluation.occupation
        safe = everywhere if incumbent.best is None else incumbent.best.evaluation.occupation
        plain, rare = best_rare_action(incumbent, theta, occupation)
        found: list[TrialPolicy] = []
        for epsilon in tuning.PERTURBATIONS:
            for policy in (
                (1 - epsilon) * theta + epsilon * space.uniform,
                space.normalised(plain + epsilon * rare),
                space.normalised(space.pooled(occupation + epsilon * everywhere)),
                space.normalised(space.pooled(occupation + epsilon * (everywhere + 10 * safe))),
            ):
                if not self.monitor.expired() and (trial := incumbent.evaluate(policy, z)):
                    found.append(trial)
            best = min(found, key=lambda trial: trial.value, default=None)
            if best is not None and best.value <= enough:
                incumbent.keep(best)
                return
        if best is not None:
            slack = max(self.monitor.gap, tuning.WORTH_RARE_ACTIONS) * best.size
            if best.value < incumbent.value - slack:
                incumbent.keep(next(t for t in found if t.value <= best.value + slack / 4))
