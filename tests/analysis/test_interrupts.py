"""Ctrl-C stops a series of solves, though a solve on its own answers it with a policy."""

import subprocess
import sys
from pathlib import Path

import pytest

import mdplp
from formulations import FirstPassage, value_of_information
from mdplp import Constraint, SolveError, solve
from mdplp import api as problem
from mdplp.reliability import Inspection, break_even_price
from tests.analysis.models import machine, random_model

SEEN = random_model(0, observation=[0, 0, 1, 1])


@pytest.fixture
def press(monkeypatch):
    """`press(n)` has the solver of the nth solve catch a Ctrl-C. It gives the list of solves."""

    def press(at, error=None):
        solves, solve_form = [], problem.solve_form

        def interrupted(form, monitor, method):
            solves.append(form)
            result = solve_form(form, monitor, method)
            if len(solves) == at:
                monitor.interrupt()
                if error:
                    raise error
            return result

        monkeypatch.setattr(problem, "solve_form", interrupted)
        return solves

    return press


@pytest.mark.parametrize("error", [None, SolveError("no policy yet")])
def test_a_sweep_stops_and_does_not_store_the_point(press, tmp_path, error):
    def run(price):
        return solve(machine(price)).value

    grid, saved = {"price": [1, 2, 3]}, tmp_path / "saved"
    solves = press(2, error)
    with pytest.raises(KeyboardInterrupt):
        mdplp.sweep(run, grid, checkpoint=saved)
    assert len(solves) == 2
    assert list(mdplp.sweep(run, grid, checkpoint=saved).value) == pytest.approx([0.2, 0.4, 0.6])
    assert len(solves) == 4


SERIES = {
    "breakpoints": lambda: mdplp.breakpoints(lambda t: solve(machine(solve(SEEN).value * t)), 1, 9),
    "pareto": lambda: mdplp.pareto(SEEN, "cost", "risk"),
    "information": lambda: value_of_information(SEEN, memory=2),
    "break even": lambda: break_even_price(SEEN, Inspection("look", lambda state: state)),
    "conformance": lambda: mdplp.check_formulation(Constraint("risk", upper=1), SEEN),
}


@pytest.mark.parametrize("at", [1, 2])
@pytest.mark.parametrize("name", SERIES)
def test_no_solve_follows_an_interrupted_one(press, name, at):
    solves = press(at)
    with pytest.raises(KeyboardInterrupt):
        SERIES[name]()
    assert len(solves) == at


def test_a_solve_that_a_plug_in_makes_is_not_taken_for_finished(press):
    press(2)
    with pytest.raises(KeyboardInterrupt):
        solve(machine(), FirstPassage("down", start="up"))


def test_a_solve_after_a_series_still_answers(press):
    mdplp.pareto(SEEN, "cost", "risk")
    press(1)
    assert solve(SEEN).stopped == "interrupted"


def test_the_case_studies_stop():
    script = """
import runpy, signal
from mdplp import api as problem

def interrupted(form, monitor, method, solve_form=problem.solve_form):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        monitor.interrupt()
    return solve_form(form, monitor, method)

problem.solve_form = interrupted
runpy.run_module("casestudies", run_name="__main__")
"""
    command = [sys.executable, "-c", script, "component-replacement"]
    done = subprocess.run(command, capture_output=True, cwd=Path(__file__).parents[2])
    assert (done.returncode, done.stderr) == (130, b"")
