"""A question as arrays: what every engine is given.

    minimise    offset + cost @ v + cost_products(v)
    subject to  balance, ratios and limits, and lower <= v <= upper

The variables are `v = (x, y, theta, z)`: the flow by column; the flow on the way to a recurrent
class, only where it decides which class is reached; the shared action probabilities, only under
observability; and the user's own variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.core.balance import balance_of
from mdplp.markov.chain import FEW_STATES
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.problem.process import Process


@dataclass(frozen=True, eq=False)
class Products:
    """Quadratic terms: `weight[k] * v[left[k]] * v[right[k]]` is added to row `row[k]`."""

    row: Ints = field(default_factory=lambda: np.zeros(0, int))
    left: Ints = field(default_factory=lambda: np.zeros(0, int))
    right: Ints = field(default_factory=lambda: np.zeros(0, int))
    weight: Floats = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return self.row.size

    def at(self, v: Floats, rows: int) -> Floats:
        """The sum of the terms of each row."""
        return np.bincount(self.row, self.weight * v[self.left] * v[self.right], rows).astype(float)


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= linear @ v + products(v) <= upper`, with infinity for an absent side."""

    linear: sp.csr_array
    lower: Floats
    upper: Floats
    names: tuple[str, ...] = ()
    products: Products = field(default_factory=Products)

    def __len__(self) -> int:
        return self.lower.size

    def at(self, v: Floats) -> Floats:
        """The level of each row."""
        return self.linear @ v + self.products.at(v, len(self))

    def take(self, rows: Ints) -> "Rows":
        """Some of the rows, given in rising order."""
        terms, kept = self.products, np.isin(self.products.row, rows)
        position = np.searchsorted(rows, terms.row[kept])
        return Rows(
            self.linear[rows],
            self.lower[rows],
            self.upper[rows],
            tuple(self.names[i] for i in rows) if self.names else (),
            Products(position, terms.left[kept], terms.right[kept], terms.weight[kept]),
        )


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Which points must act alike: a policy is `weights = theta[rule]`.

    Observation `o` (under a finite horizon, a stage and an observation) has the action
    probabilities `theta[offsets[o]:offsets[o + 1]]`, in the order of each of its points' columns.
    """

    observation: Ints  # of each point
    offsets: Ints
    rule: Ints  # the position in theta of each column
    deterministic: bool


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables, and the structural rows of the Pyomo model.

    `lower`, `upper` and `integer` cover all of `v`. On `x` the bounds are only those that every
    policy meets; a bound that the user set there is a row of the limits. `balance` holds the
    rows that make `(x, y)` a flow. `ratios` holds the rows `sum theta[o, :] = 1` and
    `x[s, a] = theta[o(s), a] * sum x[s, :]`, and the same for `y`. Those rows are read when
    first asked for, since that is slow on a large model and the search for a policy needs none.
    """

    y: slice  # empty, or a variable for each column
    theta: slice
    z: slice
    lower: Floats
    upper: Floats
    integer: Bools
    read_structure: Callable[[], tuple[Rows, Rows]]  # gives `balance` and `ratios`

    @cached_property
    def _structure(self) -> tuple[Rows, Rows]:
        return self.read_structure()

    @property
    def balance(self) -> Rows:
        return self._structure[0]

    @property
    def ratios(self) -> Rows:
        return self._structure[1]


@dataclass(frozen=True, eq=False)
class StandardForm:
    """A minimisation over the flows of a process. With no `layout`, `v` is `x` alone."""

    process: Process
    cost: Floats
    limits: Rows
    offset: float = 0.0
    cost_products: Products = field(default_factory=Products)
    layout: Layout | None = None
    aliasing: Aliasing | None = None

    @cached_property
    def x(self) -> slice:
        return slice(0, self.process.columns)

    @property
    def is_settled_by_evaluation(self) -> bool:
        """Whether there is only one policy, whose value is then the optimum.

        On a large chain the value comes from an iteration, and a bound must vouch for its digits.
        """
        points = self.process.offsets.size - 1
        has_z = self.layout is not None and self.layout.z.stop > self.layout.z.start
        is_small = len(self.process.mdp.states) <= FEW_STATES
        return self.process.columns == points and is_small and not has_z

    def objective(self, v: Floats) -> float:
        """The value of the objective at `v`."""
        return self.offset + float(self.cost @ v + self.cost_products.at(v, 1)[0])


def with_ratios(
    known: StandardForm, aliasing: Aliasing, read_structure: Callable[[], tuple[Rows, Rows]]
) -> StandardForm:
    """A programme on `x` alone, with the variables and the rows that make its points act alike."""
    flows = balance_of(known.process)
    x_end, y_end = known.process.columns, flows.matrix.shape[1]
    size = y_end + int(aliasing.offsets[-1])
    layout = Layout(
        y=slice(x_end, y_end),
        theta=slice(y_end, size),
        z=slice(size, size),
        lower=np.zeros(size),
        upper=np.concatenate((flows.upper, np.full(y_end - x_end, np.inf), np.ones(size - y_end))),
        integer=(np.arange(size) >= y_end) & aliasing.deterministic,
        read_structure=read_structure,
    )
    rows = known.limits.linear
    widened = sp.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], size))
    return replace(
        known,
        cost=np.pad(known.cost, (0, size - x_end)),
        limits=replace(known.limits, linear=widened),
        layout=layout,
        aliasing=aliasing,
    )
