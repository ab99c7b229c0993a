"""A model under a criterion: its kernel, and its measures by column."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdplp.core import sizes
from mdplp.core.kernel import Kernel
from mdplp.errors import ModelError
from mdplp.model.mdp import MDP
from mdplp.model.measures import Measure
from mdplp.numerics.arrays import Floats
from mdplp.problem.criteria import Criterion


class Process:
    """An MDP and a criterion that suits it."""

    def __init__(self, mdp: MDP, criterion: Criterion) -> None:
        if not isinstance(mdp, MDP):
            raise ModelError(
                f"expected an MDP, not {type(mdp).__name__}. "
                "Build one with MDP.from_arrays, from_frame, from_rules or mdplp.read."
            )
        if not isinstance(criterion, Criterion):
            raise ModelError(
                f"criterion is {criterion!r}. "
                "Give Average(), Discounted(factor) or FiniteHorizon(steps)."
            )
        self.mdp, self.criterion = mdp, criterion
        self.kernel = criterion._equations(mdp._kernel)
        self.stages, self.columns = self.kernel.stages, self.kernel.columns
        if self.stages > 1:
            cause = f"a horizon of {self.stages:,} steps on {mdp.pair_state.size:,} pairs"
            sizes.STAGED_PAIRS.check(self.columns, cause, "Take fewer steps, or merge states.")

    def applied_to(self, kernel: Kernel) -> Kernel:
        """What the criterion makes of another kernel, such as the model's with a controller."""
        return self.kernel if kernel is self.mdp._kernel else self.criterion._equations(kernel)

    @property
    def stored_criterion(self) -> dict[str, Any]:
        """The criterion's name and figures."""
        return self.criterion._stored(self.mdp)

    @property
    def caution(self) -> str | None:
        """A note if the criterion may not be the one that was meant."""
        return self.criterion._caution()

    def check_terms_of_lp(self) -> None:
        """Refuse a horizon that makes the whole linear programme too large."""
        if self.stages > 1:
            cause = f"the linear programme over {self.stages:,} stages"
            terms = self.stages * self.mdp.transitions.nnz
            sizes.TRANSITIONS.check(terms, cause, "Take fewer stages.")

    def check_ratio_terms(self, memory: int = 1) -> None:
        """Refuse a memory or a horizon that makes the programme with ratio constraints too large.

        It has a term for each transition, and in each state for every two actions.
        """
        if memory == 1 and self.stages == 1:
            return
        actions = np.diff(self.mdp.offsets)
        terms = self.mdp.transitions.nnz * memory**2 + int(actions @ actions) * memory**3
        cause = f"the search for a policy with memory {memory:,}" if memory > 1 else "the search"
        cause += f" over {self.stages:,} stages" if self.stages > 1 else ""
        remedy = "Use less memory, or fewer stages." if memory > 1 else "Take fewer stages."
        sizes.TERMS.check(self.stages * terms, cause, remedy)

    @cached_property
    def terminal(self) -> Floats | None:
        """The terminal value of each state, if the criterion has any."""
        return self.criterion._terminal(self.mdp)

    def amounts(self, measure: Measure) -> Floats:
        """A measure by column. The model's cost or reward takes in the terminal values."""
        weights = self.mdp.weights(measure)
        if self.kernel.horizon is None:
            return weights
        amounts = np.tile(weights, self.stages)
        amounts[-weights.size :] = self._last_amounts(measure)
        return amounts

    def rows(self, measures: Sequence[Measure]) -> sp.csr_array:
        """The `amounts` of each measure, as the rows of a sparse matrix."""
        if not measures:
            return sp.csr_array((0, self.columns))
        rows = [self.mdp.weights(measure) for measure in measures]
        if self.kernel.horizon is None:
            return sp.csr_array(np.array(rows))
        cause = f"a horizon of {self.stages:,} steps under these constraints"
        weights = self.stages * int(sum(map(np.count_nonzero, rows)))
        sizes.WEIGHTS.check(weights, cause, "Take fewer steps, or fewer constraints.")
        values, columns, ends = [], [], [0]
        for measure, row in zip(measures, rows, strict=True):
            last = self._last_amounts(measure)
            used, used_last = np.flatnonzero(row), np.flatnonzero(last)
            begins = np.arange(0, self.columns, row.size, dtype=np.int32)
            values += [np.tile(row[used], self.stages - 1), last[used_last]]
            columns += [np.add.outer(begins[:-1], used, dtype=np.int32), begins[-1] + used_last]
            ends.append(ends[-1] + values[-2].size + values[-1].size)
        indices = np.concatenate([part.ravel() for part in columns], dtype=np.int32)
        entries = (np.concatenate(values), indices, np.array(ends, np.int32))
        return sp.csr_array(entries, shape=(len(measures), self.columns))

    def _last_amounts(self, measure: Measure) -> Floats:
        """A measure by pair at the last stage."""
        weights = self.mdp.weights(measure)
        if self.terminal is not None and isinstance(measure, str) and measure == self.mdp.objective:
            return weights + self.kernel.expected(self.terminal)
        return weights
