import dataclasses
import logging

import numpy as np
import pytest

from benchmarks.families import tandem
from mdplp import (
    MDP,
    Constraint,
    Discounted,
    FiniteHorizon,
    InfeasibleError,
    Maximize,
    Minimize,
    ModelError,
    Observability,
    PolicyIteration,
    SolveError,
    TimeIn,
    api,
    solve,
)
from mdplp.core.monitor import Monitor
from tests.models import pump, repair_shop, twins


def queues(capacity):
    actions, P, cost = tandem(capacity)
    state, action = np.divmod(np.arange(cost.size), actions)
    return MDP.from_pairs(state, action, P, cost=cost, measures={"fast": action == 3})


def test_other_objectives():
    assert solve(pump(), Maximize(TimeIn("failed"))).value == pytest.approx(2 / 17)
    assert solve(pump(), Minimize({("worn", "repair"): 1})).policy["worn"] == {"run": 1}


def test_limits_get_names_of_their_own():
    best = solve(
        repair_shop(),
        Constraint("fast", lower=0.1),
        Constraint("fast", upper=0.2),
        Constraint({("up", "run"): 1}, upper=np.inf),
        Constraint(TimeIn("up"), upper=1, name="busy"),
    )
    assert best.shadow_prices == pytest.approx(
        {"fast": 0, "fast 2": -8, "constraint": 0, "busy": 0}
    )
    assert best.levels["fast 2"] == pytest.approx(0.2)


def test_a_conflict_leaves_out_the_innocent_limits():
    innocent = [Constraint(TimeIn("up"), upper=0.9 + i / 1000) for i in range(12)]
    with pytest.raises(
        InfeasibleError, match="'fast' must be at most 0.1, but the least"
    ) as caught:
        solve(repair_shop(), Constraint("fast", upper=0.1), *innocent, Constraint("cost", upper=5))
    assert caught.value.conflict == ("fast", "cost")


def test_a_limit_that_only_the_hidden_state_makes_impossible():
    with pytest.raises(InfeasibleError) as caught:
        solve(twins(), Observability(), Constraint("cost", upper=0.3))
    assert caught.value.reachable == pytest.approx({"cost": 0.5})


def test_policy_iteration_keeps_its_steps():
    best = solve(pump(), method=PolicyIteration({"worn": "run"}, reference="failed"))
    assert [step.value for step in best.history] == pytest.approx([450 / 17, 10])
    assert [step.policy["worn"] for step in best.history] == [{"run": 1}, {"repair": 1}]
    assert best.history[1].relative_values.tolist() == pytest.approx([-190, -140, 0])
    assert best.status == "optimal"


@pytest.mark.parametrize("parts", [(), (Constraint("fast", upper=0.2),)])
def test_a_large_lp_starts_from_policy_iteration(parts):
    best = solve(queues(20), *parts, method="lp")
    assert "HiGHS simplex from a policy-iteration basis" in best.method
    assert (best.value, best.status) == (pytest.approx(solve(queues(20), *parts).value), "optimal")


@pytest.mark.parametrize("method", ["auto", "lp", "policy-iteration"])
def test_no_time_still_gives_a_policy_and_a_valid_bound(method, monkeypatch):
    monkeypatch.setattr("mdplp.deadline._GRACE_SECONDS", 600)  # however busy the machine is
    rushed = solve(queues(50), method=method, time_limit=0)
    assert (rushed.status, rushed.stopped) == ("feasible", "time limit")
    assert rushed.bound <= 19.4497745 <= rushed.value


def test_ctrl_c_in_the_simplex_returns_a_policy(monkeypatch):
    def report(self, step, *figures):
        if step.startswith("simplex"):
            raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "report", report)
    stopped = solve(queues(10), method="lp")
    assert stopped.stopped == "interrupted"
    assert stopped.bound <= solve(queues(10)).value * (1 + 1e-9)


def test_a_solve_is_silent_unless_progress_is_asked_for(capfd, caplog):
    solve(twins(), Observability())
    solve(pump(), method="lp")
    assert capfd.readouterr() == ("", "")
    with caplog.at_level(logging.INFO, "mdplp"):
        solve(queues(30), progress=True)
    assert "incumbent" in capfd.readouterr().err and "bound" in caplog.text


def test_a_solver_is_not_taken_at_its_word(monkeypatch):
    honest, mdp = api.solve_form, repair_shop()

    def boastful(form, monitor, method):
        return dataclasses.replace(honest(form, monitor), value=9.0, bound=9.0)

    def careless(form, monitor, method):
        no_limits = form.limits.take(np.zeros(0, int))
        return honest(dataclasses.replace(form, limits=no_limits), monitor)

    monkeypatch.setattr(api, "solve_form", boastful)
    best = solve(mdp)
    assert (best.value, best.bound, best.status) == (pytest.approx(4), -np.inf, "feasible")
    monkeypatch.setattr(api, "solve_form", careless)
    with pytest.raises(SolveError, match="breaks the limit 'fast'"):
        solve(mdp, Constraint("fast", upper=0.2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve("pump.csv"), "mdplp.read"),
        (lambda: solve(pump(), Discounted(0.9)), "criterion="),
        (lambda: solve(pump(), criterion=0.9), "Discounted"),
        (lambda: solve(pump(), Observability), "Call it"),
        (lambda: solve(pump(), [Minimize("cost")]), "not a part"),
        (lambda: solve(pump(), Observability()), "no observations"),
        (lambda: solve(twins(), Observability(), method="policy-iteration"), "known state"),
        (lambda: solve(pump(), Minimize("cost"), Maximize("downtime")), "two objectives"),
        (lambda: solve(pump(), method="simplex"), "unknown method"),
        (lambda: solve(pump(), gap=-1), "gap is -1"),
        (lambda: solve(pump(duration=2), criterion=Discounted(0.9)), "only the mean"),
        (lambda: solve(pump(), criterion=FiniteHorizon(2, [1])), "3 finite numbers"),
        (lambda: Constraint("cost"), "no limit"),
        (lambda: Constraint("cost", 2, 1), "swapped"),
        (lambda: Constraint("cost", upper=np.nan), "finite"),
        (lambda: Discounted(1), "below 1"),
        (lambda: FiniteHorizon(2.5), "whole number"),
        (lambda: Observability(memory=0), "whole number"),
    ],
)
def test_bad_questions_are_refused(call, words):
    with pytest.raises(ModelError, match=words):
        call()
