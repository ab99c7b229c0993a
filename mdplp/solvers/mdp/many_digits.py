"""Policy iteration in as many digits as the model needs: the last resort for a small one.

No chain of the model takes longer to mix than about `states / (product of each state's least
chance)`. With a leak per unit of time far below the inverse of that, `leak * total` is the gain of
every policy to more digits than a double has. So one discounted solver serves both criteria, on any
class structure. A chance of 1e-14 in each state costs it some 40 digits a state.
"""

from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.markov.chain import EPSILON
from mdplp.numerics.arrays import Floats, Ints

Row = dict[int, Decimal]

_SPARE = 60  # digits beyond those that the chances call for
_WORK = 2e10  # states cubed times digits squared, for about a second a policy if dense


def digits_of(kernel: Kernel) -> int:
    """How many digits the rarest path of the model spans, and some to spare."""
    P = kernel.transitions
    rarest = np.minimum.reduceat(P.data, P.indptr[kernel.offsets[:-1]]) if P.nnz else np.ones(1)
    spread = np.abs(np.log10(kernel.duration)).max()
    return int(2 * spread - np.log10(rarest[rarest > 0]).sum()) + _SPARE


def affordable(kernel: Kernel) -> bool:
    return kernel.states**3 * float(digits_of(kernel)) ** 2 <= _WORK


def precise_optimum(
    kernel: Kernel, cost: Floats, choice: Ints, monitor: Monitor
) -> tuple[Ints, Floats] | None:
    """From `choice`, the best pairs and the bound of each state; None if the time ran out."""
    digits, P = digits_of(kernel), kernel.transitions
    with localcontext(prec=3 * digits + _SPARE):
        faint, tie = Decimal(10) ** (-2 * digits), Decimal(10) ** -digits
        amounts = [Decimal(c) for c in cost.tolist()]
        if kernel.termination is None:
            terminates = [faint * Decimal(d) for d in kernel.duration.tolist()]
        else:
            terminates = [Decimal(termination) for termination in kernel.termination.tolist()]
        rows = [
            dict(zip(P.indices[a:b].tolist(), map(Decimal, P.data[a:b].tolist()), strict=True))
            for a, b in pairwise(P.indptr)
        ]
        tie *= max(map(abs, amounts))
        taken, changed = choice.tolist(), True
        while changed:
            if monitor.expired():
                return None
            totals = _totals(
                *([part[pair] for pair in taken] for part in (rows, terminates, amounts))
            )
            least, changed = [-tie] * kernel.states, False
            for pair, state in enumerate(kernel.pair_state.tolist()):
                own = totals[state]
                moved = sum(chance * (totals[t] - own) for t, chance in rows[pair].items())
                advantage = amounts[pair] + moved - terminates[pair] * own
                if advantage < least[state]:
                    least[state], taken[state], changed = advantage, pair, True
        scale = faint if kernel.termination is None else 1
        values = np.array([float(scale * total) for total in totals])
        unit = kernel.duration if kernel.termination is None else kernel.termination
        slack = 4 * float(tie) / unit.min()
    return np.array(taken), values - EPSILON * np.abs(values) - slack


def _totals(moves: list[Row], terminates: list[Decimal], amounts: list[Decimal]) -> list[Decimal]:
    """The total from each state, by elimination with no subtraction."""
    rows = [dict(row) for row in moves]
    for state, row in enumerate(rows):
        row.pop(state, None)
        pivot = sum(row.values(), terminates[state])
        rows[state] = row = {target: chance / pivot for target, chance in row.items()}
        terminates[state] /= pivot
        amounts[state] /= pivot
        for other in range(state + 1, len(rows)):
            if into := rows[other].pop(state, None):
                for target, chance in row.items():
                    rows[other][target] = rows[other].get(target, 0) + into * chance
                terminates[other] += into * terminates[state]
                amounts[other] += into * amounts[state]
    for state in reversed(range(len(rows))):
        amounts[state] += sum(chance * amounts[t] for t, chance in rows[state].items())
    return amounts
