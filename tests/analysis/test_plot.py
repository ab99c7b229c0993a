import io
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

from mdplp import Constraint, Mixture, ModelError, breakpoints, evaluate, pareto, plot, solve, sweep
from tests.analysis.models import machine, menu


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()


def run(price, wear=0.25):
    return solve(machine(price, wear))


def regions(ax):
    spans = [patch.get_x() for patch in ax.patches]
    return dict(zip((text.get_text() for text in ax.texts), spans, strict=True))


def test_matplotlib_is_loaded_by_the_first_plot():
    script = (
        "import sys, mdplp; plot = mdplp.plot; assert 'matplotlib' not in sys.modules; "
        "import matplotlib; matplotlib.use('agg'); print(plot.survival([1, .5]).get_xlabel())"
    )
    root = Path(__file__).parents[2]
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=root).strip() == b"transitions"
    )


def test_a_sweep_with_its_regions(ax):
    assert plot.sweep(sweep(run, {"price": [8, 2, 4, 10]}), y="down", ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[2, 0.2], [4, 0.2], [8, 0], [10, 0]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("price", "down")
    assert regions(ax) == {"run": 2, "serve": 6}


def test_exact_regions(ax):
    plot.sweep(sweep(run, {"price": [2, 10]}), regions=breakpoints(run, 2, 10), ax=ax)
    assert regions(ax) == pytest.approx({"run": 2, "serve": 5})


def test_a_drift_and_an_infeasible_stretch_are_one_region_each(ax):
    mdp = menu([0, 1], risk=[3, 1])
    table = sweep(lambda t: solve(mdp, Constraint("risk", upper=t)), {"t": [0, 1.5, 2.5, 4]})
    assert list(regions(plot.sweep(table, ax=ax))) == ["infeasible", "(0,1)", "0"]


def test_names_of_narrow_regions_do_not_overlap(ax):
    edges = [0, 1, 1.01, 1.02, 1.03, 9.99, 10]
    exact = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "label": "132122"})
    plot.sweep(pd.DataFrame({"t": [0, 10], "value": [1, 2]}), regions=exact, ax=ax)
    title = ax.set_title("A title that the user adds")
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in [*ax.texts, title]]
    assert len(boxes) == 7 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_lines_differ_without_colour(ax):
    table = sweep(run, {"price": [2, 10], "wear": [0.1, 0.2, 0.3]})
    with pytest.raises(ModelError, match="by="):
        plot.sweep(table, ax=ax)
    plot.sweep(table, by="wear", regions=False, ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == [f"wear = 0.{n}" for n in "123"]
    assert len({line.get_linestyle() for line in ax.lines}) == 3
    assert len({line.get_marker() for line in ax.lines}) == 3


def test_a_line_for_each_solution_with_a_gap_where_a_point_failed(ax):
    table = sweep(lambda wear: {"a": run(2, wear), "b": run(10, wear)}, {"wear": [0.25, 7]})
    plot.sweep(table, ax=ax)
    drawn = np.array([line.get_ydata() for line in ax.lines])
    assert drawn == pytest.approx(np.array([[0.4, np.nan], [1, np.nan]]), nan_ok=True)
    with pytest.raises(ModelError, match="Did you mean 'down'"):
        plot.sweep(table, y="dwn", ax=ax)


def test_a_front_is_joined_only_if_it_is_convex(ax):
    table = pareto(menu([0, 1, 4], risk=[3, 2, 1]), "cost", "risk")
    assert plot.front(table, ax=ax) is ax
    table.attrs["convex"] = False
    plot.front(table, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 3], [1, 2], [4, 1]]
    assert [line.get_linestyle() for line in ax.lines] == ["-", "None"]
    assert {text.get_text(): text.xy for text in ax.texts} == {
        "0": (0, 3),
        "1": (1, 2),
        "2": (4, 1),
    }
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cost", "risk")


def test_a_policy_as_a_heat_map(ax):
    assert plot.policy(evaluate(machine(), {"up": {"run": 0.3, "serve": 0.7}}), ax=ax) is ax
    assert ax.images[0].get_array().tolist() == [[0.3, 0.7, None], [None, None, 1]]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["up", "down"]
    assert [text.get_text() for text in ax.texts] == ["0.3", "0.7"]


def test_the_draws_of_a_mixture_stand_side_by_side(ax):
    mixture = Mixture([(0.4, run(2).policy), (0.6, run(10).policy)])
    assert plot.policy(mixture, ax=ax).images[0].get_array()[0].tolist() == [1, 0, None, 0, 1, None]
    with pytest.raises(ModelError, match="evaluate"):
        plot.policy({"up": "run"}, ax=ax)


def test_a_survival_curve(ax):
    assert plot.survival(run(2), "down", 3, start="up", ax=ax) is ax
    assert ax.lines[0].get_ydata() == pytest.approx(0.75 ** np.arange(4))
    with pytest.raises(ModelError, match="a target and a number of steps"):
        plot.survival(run(2), ax=ax)


@pytest.mark.parametrize(
    ("stress", "strength", "margin"),
    [
        (stats.norm(5, 3), stats.norm(10, 4), 1),
        (6, stats.norm(10, 2), 2),
        (stats.norm(5, 2), 11, 3),
    ],
)
def test_stress_against_strength(ax, stress, strength, margin):
    assert plot.stress_strength(stress, strength, ax=ax) is ax
    assert ax.get_title().endswith(f"= {stats.norm.sf(margin):.4g}")
    assert [line.get_label() for line in ax.lines] == ["stress", "strength"]
    assert len(ax.collections) == 1


def drawn(ax):
    """The texts of a saved figure. Mathematics would be split into single letters."""
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    return [node.text for node in ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")]


def offer(name):
    return menu([0, 1], **{name: [1, 0]}).replace(states=[name], actions=[name, "b"])


def named_sweep(name, parameter="t", values=(1, 2), key="a"):
    return sweep(lambda **_: {key: solve(offer(name))}, {parameter: values})


PLACES = {
    "front's measure": lambda n, ax: plot.front(pareto(offer(n), n, "cost"), names=False, ax=ax),
    "front's points": lambda n, ax: plot.front(pareto(offer(n), "cost", {(n, n): 1}), ax=ax),
    "front's label": lambda n, ax: plot.front(pareto(offer("a"), "cost", "a"), label=n, ax=ax),
    "sweep's measure": lambda n, ax: plot.sweep(named_sweep(n), y=n, regions=False, ax=ax),
    "sweep's regions": lambda n, ax: plot.sweep(named_sweep(n), ax=ax),
    "sweep's parameter": lambda n, ax: plot.sweep(named_sweep("a", parameter=n), ax=ax),
    "sweep's values": lambda n, ax: plot.sweep(named_sweep("a", values=["b", n]), ax=ax),
    "sweep's solutions": lambda n, ax: plot.sweep(named_sweep("a", key=n), ax=ax),
    "policy": lambda n, ax: plot.policy(solve(offer(n)), ax=ax),
    "survival": lambda n, ax: plot.survival([1, 0.5], label=n, ax=ax),
}


@pytest.mark.parametrize("name", ["$x_$", "_$5 to $9"])
@pytest.mark.parametrize("place", PLACES)
def test_names_are_shown_as_typed(ax, place, name):
    assert name in drawn(PLACES[place](name, ax))


def test_the_users_own_mathematics_is_kept(ax):
    ax.plot([0, 1], label="$x^2$")
    plot.survival([1, 0.5], label="$x_$", ax=ax).set_xlabel("$y^2$")
    assert {"$x_$", "$x^2$", "$y^2$"} & set(drawn(ax)) == {"$x_$"}
    assert len(ax.get_legend().texts) == 2
