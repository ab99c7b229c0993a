import copy
import pickle

import pyomo.environ as pyo
import pytest

from mdplp import (
    MDP,
    Constraint,
    Discounted,
    FiniteHorizon,
    InfeasibleError,
    ModelError,
    Observability,
    Problem,
    solve,
)
from tests.models import pump, repair_shop, twins

METHODS = ["auto", "lp", "policy-iteration"]


@pytest.mark.parametrize("method", METHODS)
def test_an_added_row_is_honoured_and_priced(method):
    problem = Problem(repair_shop())
    model = problem.model
    model.crew = pyo.Constraint(expr=2 * model.x["down", "fast"] + 1 <= 1.4)
    best = problem.solve(method=method)
    assert (best.value, best.status) == (pytest.approx(20 / 3 - 1.6), "optimal")
    assert best.shadow_prices == pytest.approx({"crew": -4})
    assert pyo.value(model.measures["fast"]) == pytest.approx(0.2)
    model.crew.deactivate()
    assert problem.solve(method=method).value == pytest.approx(4)


@pytest.mark.parametrize("method", METHODS)
def test_an_added_variable_and_objective(method):
    problem = Problem(repair_shop())
    model = problem.model
    model.overtime = pyo.Var(within=pyo.NonNegativeReals)
    model.crew = pyo.Constraint(expr=model.measures["fast"] <= 0.1 + model.overtime)
    model.profit = pyo.Objective(
        expr=100 - model.measures["cost"] - 3 * model.overtime, sense=pyo.maximize
    )
    best = problem.solve(method=method)
    assert (best.value, best.status) == (pytest.approx(100 - 4 - 0.7), "optimal")
    assert (best.objective, best.sense) == ("profit", "max")
    assert model.overtime.value == pytest.approx(1 / 3 - 0.1)
    assert best.values.tolist() == pytest.approx([best.value] * 2)


@pytest.mark.parametrize(("fee", "hired"), [(1.0, 1), (3.0, 0)])
def test_an_added_binary_variable(fee, hired):
    problem = Problem(repair_shop())
    model = problem.model
    model.hire = pyo.Var(within=pyo.Binary)
    model.crew = pyo.Constraint(expr=model.measures["fast"] <= model.hire)
    model.objective.expr += fee * model.hire
    best = problem.solve()
    assert (best.value, best.status) == (pytest.approx(min(4 + fee, 20 / 3)), "optimal")
    assert model.hire.value == pytest.approx(hired)


def with_z(problem, term, **options):
    """Add a variable `z`, and `term(z)` to the objective."""
    model = problem.model
    model.z = pyo.Var(**options)
    model.objective.expr += term(model.z)
    return model


@pytest.mark.parametrize(
    ("bounds", "z"), [((0.5, 2.5), 1), ((-2.5, -0.5), -1), ((1.2, None), 2), ((0.1 * 3 * 10, 9), 3)]
)
def test_an_integer_with_fractional_bounds_is_whole(bounds, z):
    problem = Problem(repair_shop())
    model = with_z(problem, lambda z: z**2, domain=pyo.Integers, bounds=bounds)
    best = problem.solve(time_limit=10)
    assert (best.value, best.status, model.z.value) == (pytest.approx(4 + z**2), "optimal", z)


def test_bounds_with_no_integer_between_them_are_infeasible():
    problem = Problem(repair_shop())
    with_z(problem, lambda z: z**2, domain=pyo.Integers, bounds=(0.2, 0.8))
    with pytest.raises(InfeasibleError, match=r"none from 0\.2 to 0\.8"):
        problem.solve()


@pytest.mark.parametrize("big", [1e3, 1e9, 1e18])
@pytest.mark.parametrize("fee", [1, 3])
@pytest.mark.parametrize("on", [lambda z: z, lambda z: 1 - z], ids=["z", "1 - z"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_big_m_switches_its_row(big, fee, on, sign):
    problem = Problem(repair_shop())
    model = with_z(problem, lambda z: fee * on(z), domain=pyo.Binary)
    room = sign * (big * on(model.z) - model.measures["fast"])
    model.crew = pyo.Constraint(expr=room >= 0 if sign > 0 else room <= 0)
    best = problem.solve(time_limit=10)
    assert (best.value, best.status) == (pytest.approx(min(4 + fee, 20 / 3)), "optimal")


@pytest.mark.parametrize("most", [1e20, 1e30])
@pytest.mark.parametrize("as_row", [False, True])
def test_a_huge_bound_is_not_infinity(most, as_row):
    problem = Problem(twins(), Observability())
    model = with_z(problem, lambda z: -z, bounds=(0, None if as_row else most))
    if as_row:
        model.most = pyo.Constraint(expr=model.z <= most)
    best = problem.solve(time_limit=10)
    assert (best.value, best.status) == (pytest.approx(-most), "optimal")


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_keeps_what_was_added_and_is_its_own(copied):
    problem = Problem(twins(), Observability())
    problem.model.rare = pyo.Constraint(expr=problem.model.theta["same", 0] <= 0.25)
    problem.solve()
    twin = copied(problem)
    best = twin.solve()
    assert (best.value, best.objective) == (pytest.approx(1 - 3 / 8), "cost")
    twin.model.rare.deactivate()
    assert twin.solve().value == pytest.approx(1 / 2)
    assert problem.solve().value == pytest.approx(1 - 3 / 8)


def test_a_model_first_read_after_the_solve_holds_the_answer():
    problem = Problem(twins(), Observability())
    problem.solve()
    assert problem.model.theta["same", 0].value == pytest.approx(1 / 2, abs=1e-3)
    assert pyo.value(problem.model.objective) == pytest.approx(1 / 2)


def test_an_added_quadratic_objective():
    problem = Problem(repair_shop())
    problem.model.objective.expr += 20 * problem.model.measures["fast"] ** 2
    best = problem.solve(time_limit=5)
    assert best.value == pytest.approx(20 / 3 - 0.8)
    assert best.bound <= 20 / 3 - 0.8 + 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_fixed_and_bounded_occupations(method):
    problem = Problem(repair_shop())
    problem.model.x["down", "fast"].setub(0.25)
    assert problem.solve(method=method).value == pytest.approx(20 / 3 - 2)
    problem.model.x["down", "fast"].fix(0)
    assert problem.solve(method=method).policy["down"] == {"slow": 1}
    assert problem.model.x["down", "fast"].fixed


def test_rows_under_observability():
    problem = Problem(twins(), Observability())
    problem.model.rare = pyo.Constraint(expr=problem.model.theta["same", 0] <= 0.25)
    assert problem.solve().value == pytest.approx(1 - 3 / 8)
    problem.model.theta["same", 0].fix(0.1)
    assert problem.solve().value == pytest.approx(1 - 0.18)


@pytest.mark.parametrize("criterion", [Discounted(0.9), FiniteHorizon(3, {"worn": 5})])
@pytest.mark.parametrize("parts", [(), (Constraint("downtime", upper=0.6),)])
def test_the_model_is_a_whole_programme_that_any_solver_can_take(criterion, parts):
    problem = Problem(pump(start="new"), *parts, criterion=criterion)
    if parts and isinstance(criterion, Discounted):
        problem.model.limits["downtime"].deactivate()
    expected = problem.solve().value
    pyo.SolverFactory("appsi_highs").solve(problem.model)
    assert pyo.value(problem.model.objective) == pytest.approx(expected)


def test_the_programme_knows_which_classes_the_start_can_reach():
    moves = [[0, 1, 0, 0], [0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    mdp = MDP.from_pairs([0, 0, 1, 2, 3], [0, 1, 0, 0, 0], moves, cost=[0, 0, 4, 2, 0], start=0)
    model = Problem(mdp).model
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(3)


def test_labels_that_pyomo_would_merge_stay_apart():
    mdp = twins(states=[(1,), (1, 2)], actions=[(2,), ()])
    assert len(Problem(mdp).model.x) == 4
    assert solve(mdp, Observability()).value == pytest.approx(0.5)


def test_a_conflict_names_the_added_row():
    problem = Problem(repair_shop(), Constraint("cost", upper=5))
    problem.model.crew = pyo.Constraint(expr=problem.model.x["down", "fast"] <= 0.1)
    with pytest.raises(InfeasibleError) as caught:
        problem.solve()
    assert caught.value.reachable == pytest.approx({"cost": 20 / 3 - 0.8, "crew": 5 / 24})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.balance["up"].deactivate(), r"balance\[up\] was changed"),
        (lambda m: m.objective.deactivate(), "one active objective"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint"),
        (lambda m: m.objective.set_value(pyo.exp(m.measures["cost"])), "neither linear nor"),
        (lambda m: setattr(m.x["up", "run"], "domain", pyo.Binary), "domain of x"),
    ],
)
def test_what_cannot_be_honoured_is_refused(change, words):
    problem = Problem(repair_shop())
    change(problem.model)
    with pytest.raises(ModelError, match=words):
        problem.solve()


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "unbounded"), ({"domain": pyo.Integers}, "unbounded"), ({"bounds": (1, 0)}, "Swap")],
)
def test_a_variable_with_no_best_value_is_refused(options, words):
    problem = Problem(repair_shop())
    model = problem.model
    model.z = pyo.Var(**options)
    model.goal = pyo.Objective(expr=model.measures["cost"] + model.z)
    with pytest.raises(ModelError, match=words):
        problem.solve()
