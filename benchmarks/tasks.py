"""A benchmark question as plain arrays, so that every solver gets the same work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

import mdplp
from benchmarks import families

GAP = 1e-6
_TIGHTNESS = 0.3  # how far a limit lies from the free optimum, towards the most sparing policy


@dataclass(frozen=True)
class Task:
    """The least cost in `family(size)`, with upper limits on the first few of its `uses`."""

    family: str
    size: int
    discount: float | None = None
    limits: tuple[float, ...] = ()
    on: str = "resources"  # or "shares", or "random"
    ranked: tuple[int, ...] = ()  # the actions whose shares are limited
    seed: int = 0

    def __str__(self) -> str:
        return f"`{self.family}({self.size})`"

    @cached_property
    def arrays(self) -> tuple[int, sp.csr_array, np.ndarray]:
        """The number of actions in each state, the transitions and the costs."""
        return getattr(families, self.family)(self.size)

    def uses(self, count: int) -> np.ndarray:
        """What the limits are on, by pair."""
        actions, _, cost = self.arrays
        state, action = np.divmod(np.arange(cost.size), actions)
        rng, which = np.random.default_rng(5 + self.seed), np.arange(count)
        if self.on == "random":
            return rng.random((count, cost.size))
        if actions == 2:  # the one action that does something is shared among `count` crews
            return action * (state % max(count, 1) == which[:, None]).astype(float)
        if self.on == "shares":
            return (action == np.array(self.ranked[:count])[:, None]).astype(float)
        scales = (1, 1 + action % 2)[: max(count - 1, 0)]
        drawn = [rng.random(cost.size) * scale for scale in scales]
        return np.array([action / (actions - 1), *drawn][:count]).reshape(count, cost.size)

    def mdp(self, uses: int = 0) -> mdplp.MDP:
        """The model, with so many of those as the measures "use 0", "use 1", ..."""
        actions, moves, cost = self.arrays
        state, action = np.divmod(np.arange(cost.size), actions)
        measures = {f"use {k}": use for k, use in enumerate(self.uses(uses))}
        return mdplp.MDP.from_pairs(state, action, moves, cost=cost, measures=measures)

    def limited(self, count: int, on: str = "resources") -> "Task":
        """The task with limits that can be met, and that the free optimum breaks."""
        task = replace(self, on=on, ranked=self._most_used() if on == "shares" else ())
        mdp, names = task.mdp(count), [f"use {k}" for k in range(count)]
        free = mdplp.solve(mdp, progress=False).measures
        all_uses = mdp.replace(cost=task.uses(count).sum(axis=0))
        sparing = mdplp.solve(all_uses, progress=False).measures
        limits = (free[name] + _TIGHTNESS * (sparing[name] - free[name]) for name in names)
        return replace(task, limits=tuple(limits))

    def _most_used(self) -> tuple[int, ...]:
        """The actions by their shares in the free optimum, but for the first, which does least."""
        mdp = self.mdp()
        shares = np.bincount(mdp.pair_action, mdplp.solve(mdp, progress=False).occupation)
        return tuple(1 + int(action) for action in np.argsort(-shares[1:]))
