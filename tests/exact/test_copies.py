"""Small models, copied and shuffled up to the sizes at which chains are solved by iteration.

Each state has many copies, and a move goes to some copies of its target. Every copy then has the
value of its original, which the oracle knows, and the copies of a pair all tie.
"""

from fractions import Fraction as F

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import mdplp
from mdplp import MDP
from tests.exact import checks, oracle
from tests.exact.models import KINDS, cases, examples
from tests.exact.test_known_state import ROUNDING, constraints, limited, oriented

STATES = 1300  # twice the size up to which everything is factorised, and then some
WIRINGS = {
    "apart": lambda copy, copies, rng: copy,  # hundreds of end components
    "halves": lambda copy, copies, rng: rng.integers(0, copies // 2, copy.size) * 2 + copy % 2,
    "tangled": lambda copy, copies, rng: rng.integers(0, copies, copy.size),
    "ring": lambda copy, copies, rng: (copy + rng.integers(0, 2, copy.size)) % copies,
    "onward": lambda copy, copies, rng: np.minimum(
        copy + rng.integers(0, 3, copy.size), copies - 1
    ),
}
every_wiring = pytest.mark.parametrize("wiring", WIRINGS)


def copied(model, wiring, seed):
    """The large model, and the original of each of its states."""
    small, rng = model.mdp(), np.random.default_rng(seed)
    states, pairs, moves = len(small.states), len(small.pairs), small.transitions.tocoo()
    copies = STATES // states
    place = rng.permutation(copies * states).reshape(copies, states)
    copy, entry = np.divmod(np.arange(2 * copies * moves.nnz) // 2, moves.nnz)
    targets = place[WIRINGS[wiring](copy, copies, rng), moves.col[entry]]
    entries = moves.data[entry] / 2, (copy * pairs + moves.row[entry], targets)
    original = np.argsort(place.ravel()) % states
    amounts = {name: np.tile(values, copies) for name, values in small.measures.items()}
    mdp = MDP.from_pairs(
        place[:, small.pair_state].ravel(),
        np.tile(small.pair_action, copies),
        sp.csr_array(entries, shape=(copies * pairs, place.size)),
        **{small.objective: amounts.pop(small.objective)},
        measures=amounts,
        duration=None if small.duration is None else np.tile(small.duration, copies),
        start=small.start[original] / copies,
    )
    return mdp, original


def for_copies(criterion, original):
    if not getattr(criterion, "terminal", None):
        return criterion
    return mdplp.FiniteHorizon(criterion.steps, [criterion.terminal.get(s, 0) for s in original])


def largest(model, criterion):
    """No value's terms add up to more than this."""
    rate = max(
        abs(cost) / model.time(pair) for pair, cost in model.amounts[model.objective].items()
    )
    steps = getattr(criterion, "steps", 1) / (1 - getattr(criterion, "factor", 0))
    terminal = getattr(criterion, "terminal", None) or {0: 0}
    return float(rate * steps + max(map(abs, terminal.values())))


def check_optimum(model, criterion, wiring, seed):
    mdp, original = copied(model, wiring, seed)
    solution = mdplp.solve(mdp, criterion=for_copies(criterion, original))
    best, size = oracle.best_values(model, criterion), largest(model, criterion)
    assert solution.stopped is None
    checks.assert_proved(solution, model.sign, model.at_start(best), size)
    expected = np.array([float(best[s]) for s in model.states])[original]
    assert solution.values.to_numpy() == pytest.approx(expected, rel=1e-6, abs=1e-9 * size)


def check_limits(model, criterion, signs, uppers, wiring, seed):
    mdp, original = copied(model, wiring, seed)
    limits, criterion_there = constraints(signs, uppers), for_copies(criterion, original)
    solution = mdplp.solve(mdp, *limits, criterion=criterion_there)
    points = oriented(model, criterion, signs)
    best = oracle.least_mix(points, [upper + ROUNDING * abs(upper) for upper in uppers])
    assert (solution.status, solution.stopped) == ("optimal", None)
    size = largest(model, criterion)
    assert solution.value == pytest.approx(float(model.sign * best), rel=2e-6, abs=1e-9 * size)
    again = mdplp.evaluate(mdp, solution, criterion=criterion_there)
    for limit, sign, upper in zip(limits, signs, uppers, strict=True):
        assert sign * F(again.measures[limit.measure]) <= upper + checks.LIMIT * abs(upper)


@every_wiring
@pytest.mark.parametrize("kind", KINDS[:3])
@examples(6)
@given(data=st.data())
def test_every_copy_has_the_value_of_its_original(wiring, kind, data):
    model, criterion = data.draw(cases(kind, states=5, rare=False, wide=False))
    check_optimum(model, criterion, wiring, data.draw(st.integers(0, 99)))


@every_wiring
@examples(6)
@given(data=st.data())
def test_limits_on_the_copies_cost_what_they_do_on_the_original(wiring, data):
    question = data.draw(limited(data.draw(st.sampled_from(KINDS)), rare=False, wide=False))
    check_limits(*question, wiring, data.draw(st.integers(0, 99)))
