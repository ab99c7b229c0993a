"""The number of transitions `T` until a chain enters a set of states, and what accrues till then.

With `Q` the moves that stay outside the target, the expected total of `c` is `m = c + Q m`, and
the variance of `T` is `v = r + Q v`, where `r[s]` is the variance of the mean from the state
after `s`. Every right-hand side is kept non-negative, and the graph alone says which chances are
0 or 1 and which totals are infinite, so that tiny chances keep their relative accuracy.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mdplp.core import sizes
from mdplp.core.components import recurrent_classes
from mdplp.errors import SolveError
from mdplp.markov.chain import Chain
from mdplp.numerics.arrays import Bools, Floats
from mdplp.numerics.graphs import reached
from mdplp.numerics.sparse import without_loops
from mdplp.numerics.tolerances import ROUNDING

_NARROW = 1e-3  # a variance below this share of the squared mean would lose three digits
_DENSE = 1000  # states of a matrix that is squared: 40 squares take a second and 320 MB
_STEPS_BEFORE_SQUARING = 1000  # so many sparse steps cost less than the squares
_MOST_STEPS = 1_000_000  # on a larger model; a minute or more, and rounding stays below _SETTLED
_SETTLED = 1e-9  # the relative width at which a bracket round a quantile is closed
_MOST_SQUARES = 1000  # 2 ** 1000 is near the largest float


def advance(moves: sp.csr_array, law: Floats, steps: int) -> Floats:
    """The law `steps` transitions later."""
    if steps <= _STEPS_BEFORE_SQUARING or law.size > _DENSE:
        sizes.STEPS.check(steps, f"the law of over {_DENSE:,} states", "Use stationary instead.")
        onward = moves.T
        for _ in range(steps):
            law = onward @ law
        return law
    power = moves.toarray()
    for bit in reversed(f"{steps:b}"):
        law = law @ power if bit == "1" else law
        power = _squared(power)
    return law


@dataclass(frozen=True, eq=False)
class Hitting:
    """A chain, stopped on entering `target`. If `returning`, a start there does not stop it."""

    moves: sp.csr_array
    target: Bools
    returning: bool
    _chains: dict[bytes, Chain] = field(default_factory=dict)  # by their states, with factors

    @cached_property
    def probability(self) -> Floats:
        """The chance that `T` is finite, from each state."""
        if not self.returning:
            return self._chance
        sure = self.moves @ ~self._sure == 0
        return np.where(sure, 1.0, np.minimum(self.moves @ self._chance, 1))

    def total(self, amounts: Floats) -> Floats:
        """The expected sum of `amounts`, by state, over the decisions before `T`."""
        with np.errstate(invalid="ignore"):  # endless gains less endless losses have no value
            total = self._total(np.maximum(amounts, 0)) - self._total(np.maximum(-amounts, 0))
        return amounts + self.moves @ total if self.returning else total

    @cached_property
    def variance(self) -> Floats:
        """The variance of `T` from each state.

        `E[T^2] - E[T]^2` cancels where `T` is nearly certain, and `r` where it is very long.
        """
        mean = np.where(self._sure, self._total(np.ones(self.target.size)), 0)
        passing = self._sure & ~self.target
        variance = self._solve(passing, 2 * mean - 1) - mean**2
        narrow = passing & (variance < _NARROW * mean**2)
        moves = self.moves.tocoo()
        deviation = mean[moves.col] - (self.moves @ mean)[moves.row]
        spread = np.bincount(moves.row, moves.data * deviation**2, mean.size)
        variance[narrow] = 0
        variance += self._solve(narrow, spread + self.moves @ variance)
        variance[~self._sure] = np.inf
        return spread + self.moves @ variance if self.returning else variance

    def quantile(self, start: Floats, q: float) -> float:
        """The least `n` with `P(T <= n) >= q`, for `0 < q < 1`; infinite if there is none."""
        law = start @ self.moves if self.returning else start
        goal = Goal(q, float(law @ self._chance))
        ahead = reached(self._stopped, law > 0) & self._hopeful & ~self.target
        inner = self.moves[ahead][:, ahead]
        arrived = float(law[self.target].sum())
        if goal.met(arrived, float(law[ahead] @ self._chance[ahead])):
            return float(self.returning)
        if q > goal.whole * (1 + ROUNDING) or (goal.marginal and _cyclic(inner)):
            return np.inf
        # Given that it arrives, the chain is another chain, which loses nothing on the way.
        chance = self._chance[ahead]
        inner = sp.diags_array(1 / chance) @ inner @ sp.diags_array(chance)
        exits = (self.moves @ self.target)[ahead] / chance
        return self.returning + _search(inner, exits, law[ahead] * chance, arrived, goal)

    @cached_property
    def _stopped(self) -> sp.csr_array:
        stopped = sp.diags_array(~self.target, dtype=float) @ self.moves
        stopped.eliminate_zeros()
        return stopped

    def _leading_to(self, marked: Bools) -> Bools:
        return reached(self._stopped.T, marked)

    @cached_property
    def _hopeful(self) -> Bools:
        return self._leading_to(self.target)

    @cached_property
    def _sure(self) -> Bools:
        return ~self._leading_to(~self._hopeful)

    @cached_property
    def _chance(self) -> Floats:
        doubtful = self._hopeful & ~self._sure
        return np.minimum(self._sure + self._solve(doubtful, self.moves @ self._sure), 1)

    @cached_property
    def _trapped(self) -> Bools:
        """The states of the recurrent classes that lie outside the target."""
        return ~self.target & (recurrent_classes(self._stopped) >= 0)

    def _total(self, amounts: Floats) -> Floats:
        """The total of non-negative amounts until the target, 0 from the target itself."""
        endless = self._leading_to(self._trapped & (amounts > 0))
        passing = ~(self.target | self._trapped | endless)
        return np.where(endless, np.inf, self._solve(passing, amounts))

    def _solve(self, inside: Bools, amounts: Floats) -> Floats:
        """The total of `amounts` until the chain leaves `inside`, which it surely does."""
        total = np.zeros(inside.size)
        if amounts[inside].any():
            key = inside.tobytes()
            if key not in self._chains:
                rows = self.moves[inside]
                rates = without_loops(rows[:, inside])
                self._chains[key] = Chain(rates, np.ones(rates.shape[0]), rows @ ~inside)
            total[inside] = self._chains[key].solve(amounts[inside]).high
        return total


@dataclass(frozen=True)
class Goal:
    """The chance `q` of having arrived, out of the `whole` chance of ever arriving."""

    q: float
    whole: float

    @property
    def marginal(self) -> bool:
        """Whether every run that arrives at all is needed."""
        return self.whole < 1 and self.q >= self.whole * (1 - ROUNDING)

    def met(self, arrived: float, pending: float) -> bool:
        """Test whichever of the two chances is the smaller, and so has its digits."""
        if self.q <= self.whole / 2 or self.marginal:
            return arrived >= self.q * (1 - ROUNDING)
        return pending <= (self.whole - self.q) * (1 + ROUNDING)

    def steps_left(self, arrived: float, pending: float, hazard: float) -> float:
        """The steps still needed if each takes this share of what is pending."""
        if self.q <= self.whole / 2:
            decay = np.log1p((arrived - self.q) / pending)
        else:
            decay = np.log((self.whole - self.q) / pending)
        return float(decay / np.log1p(-hazard))


def _search(inner: sp.csr_array, exits: Floats, law: Floats, arrived: float, goal: Goal) -> float:
    """Step until the goal is met, or until the tail is known to be geometric.

    The chance of arriving at the next step, given survival so far, lies for ever between its
    least and its greatest value over the starting states. That brackets the quantile.
    """
    small = law.size <= _DENSE
    arriving, alive, sofar = exits, np.ones(law.size), arrived
    for step in range(1, (_STEPS_BEFORE_SQUARING if small else _MOST_STEPS) + 1):
        sofar += float(law @ arriving)
        arriving, alive = inner @ arriving, inner @ alive
        pending = float(law @ alive)
        if goal.met(sofar, pending):
            return float(step)
        lasting = alive > _SETTLED**2 * arriving.max()  # from the others the end has long come
        hazard = arriving[lasting] / alive[lasting]
        low, high = hazard.min(), hazard.max()
        if not small and high - low <= _SETTLED * low and high < 1:
            left = goal.steps_left(sofar, pending, (low + high) / 2)
            return step + float(np.ceil(left * (1 - ROUNDING)))
    if small:
        return _by_squaring(inner, exits, np.append(law, arrived), goal)
    raise SolveError(
        f"the quantile is over {_MOST_STEPS:,} steps, and the {law.size:,} states on the way are "
        "too many, and mix too slowly, to look further. Use the mean and the variance."
    )


def _by_squaring(inner: sp.csr_array, exits: Floats, law: Floats, goal: Goal) -> float:
    """Find the quantile bit by bit. The last entry of `law` is the chance of having arrived."""

    def met(later: Floats) -> bool:
        return goal.met(later[-1], float(later[:-1].sum()))

    powers = [np.block([[inner.toarray(), exits[:, None]], [np.zeros(exits.size), 1]])]
    while not met(law @ powers[-1]):
        if len(powers) > _MOST_SQUARES:
            return np.inf
        powers.append(_squared(powers[-1]))
    steps = 0
    for bit, power in reversed(list(enumerate(powers))):
        if not met(later := law @ power):
            law, steps = later, steps + 2**bit
    return float(steps + 1)


def _squared(power: Floats) -> Floats:
    """Rows are rescaled to sum to 1, or their rounding would double each time and hide a leak."""
    square = power @ power
    return square / square.sum(axis=1, keepdims=True)


def _cyclic(moves: sp.csr_array) -> bool:
    components = connected_components(moves, connection="strong", return_labels=False)
    return bool(moves.diagonal().any() or components < moves.shape[0])
