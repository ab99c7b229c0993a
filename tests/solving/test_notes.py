"""What a solution says of a question that may not be the one meant."""

import pytest

from formulations import FirstPassage
from mdplp import MDP, Constraint, Discounted, FiniteHorizon, Observability, solve
from tests.analysis.models import machine

FEW_FAILURES = Constraint("failures", upper=0.1)


def retiring():
    """A worn unit fails at a cost of 1, or is scrapped. Either way it is retired for good."""
    return MDP.from_pairs(
        [0, 0, 1],
        [0, 1, 2],
        [[0, 1], [0, 1], [0, 1]],
        cost=[1, 30, 0],
        measures={"failures": [1, 0, 0], "ends": [1, 1, 0]},
        states=["worn", "retired"],
        actions=["run", "scrap", "none"],
        observation=["worn", "retired"],
        start="worn",
    )


@pytest.mark.parametrize(
    ("parts", "method"), [((), "auto"), ((), "lp"), ((Observability(memory=2),), "auto")]
)
def test_a_long_run_limit_is_empty_where_the_process_ends(parts, method):
    solution = solve(retiring(), Constraint("ends", upper=0.1), *parts, method=method)
    (note,) = [note for note in solution.notes if "empty" in note]
    assert "'ends'" in note and "FiniteHorizon" in note
    assert note in repr(solution)


def test_the_advice_makes_the_limit_bind():
    solution = solve(retiring(), FEW_FAILURES, criterion=FiniteHorizon(5))
    assert (solution.value, solution.notes) == (pytest.approx(0.1 * 1 + 0.9 * 30), ())


def test_no_note_on_a_limit_that_the_policy_truly_keeps():
    assert solve(machine(price=2), Constraint("down", upper=0.1)).notes == ()
    assert solve(machine().replace(start="up"), Constraint("down", upper=0)).notes == ()
    assert solve(retiring().replace(start="retired"), FEW_FAILURES).notes == ()


def test_no_note_where_another_policy_could_return():
    mdp = MDP.from_arrays(
        [[[0.9, 0.1], [1, 0]], [[1, 0], [1, 0]]], cost=[[0, 1], [5, 5]], measures={"down": [0, 1]}
    )
    solution = solve(mdp, Constraint("down", upper=0))
    assert (solution.value, solution.notes) == (pytest.approx(1), ())


def test_a_passage_keeps_its_own_note():
    solution = solve(retiring(), FirstPassage("retired"), Constraint("ends", upper=0.1))
    assert ["renewal" in note for note in solution.notes] == [True]


@pytest.mark.filterwarnings("error")  # a sweep over the factor passes these values on purpose
@pytest.mark.parametrize(("rate", "factor"), [(0.04, "0.9615"), (0.1, "0.9091"), (1e-5, "0.99999")])
def test_a_discount_that_looks_like_a_rate(rate, factor):
    (note,) = solve(machine(), criterion=Discounted(rate)).notes
    assert f"a factor of {factor}" in note


@pytest.mark.parametrize("factor", [0, 0.5, 0.96])
def test_other_discounts_get_no_note(factor):
    assert solve(machine(), criterion=Discounted(factor)).notes == ()


@pytest.mark.parametrize(("count", "said"), [(8, False), (11, True)])
def test_a_printed_solution_says_that_it_has_more_limits(count, said):
    text = repr(solve(machine(), *(Constraint("down", upper=1 + n) for n in range(count))))
    assert text.count("limit down") == 8
    assert ("more" in text, "and 3 more" in text) == (said, said)
