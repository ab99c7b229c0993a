"""Every figure of the stress-strength thesis with its data, and the front of cost against failure.

The thesis's grids are refined to the exact values at which the policy changes.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

import mdplp
from casestudies import stress_strength_sweeps as sweeps
from casestudies.stress_strength_sweeps import MEAN, PRICED, REPLACEMENT, Sweep
from casestudies.thesis import STRENGTH, STRESS, three_actions
from mdplp import plot

Drawing = tuple[Figure, pd.DataFrame]

AXES = {"m": "mean stress on a new unit, m", "cost": "cost per step"}
TIMES = [f"time from {state}" for state in sweeps.STATES]


def write_all(folder: Path) -> list[Path]:
    """Write each figure as PNG and CSV, Table 4.10 and the breakpoints. Return the files."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for name, draw in (bar := tqdm(dict(drawings()).items(), unit="figure")):
        bar.set_description(name)
        figure, data = draw()
        written += [folder / f"{name}.png", folder / f"{name}.csv"]
        figure.savefig(written[-2], dpi=120)
        data.to_csv(written[-1], index=False)
    for name, table in (("table-4.10", sweeps.policy_table), ("breakpoints", sweeps.all_intervals)):
        written.append(folder / f"{name}.csv")
        table().to_csv(written[-1], index=False)
    return written


def drawings() -> Iterator[tuple[str, Callable[[], Drawing]]]:
    """The name of each figure, and the function that draws it."""
    both = ["cost", "share of F"]
    lives = ["share of F", TIMES[0]]
    yield "figure-2.1", lambda: densities([1], ["G"])
    yield "figure-2.2", lambda: densities([1, 2, 3], ["G", "B"])
    yield "figure-4.1", lambda: panels(REPLACEMENT, "SSR", both)
    yield "figure-4.2", lambda: panels(REPLACEMENT, "MMSSR", both)
    yield "figure-4.3", lambda: panels(MEAN, "SSR", both)
    yield "figure-4.4", lambda: panels(MEAN, "MMSSR", both)
    yield "figure-4.5", price
    yield "figure-4.6", lambda: panels(PRICED, "SSR", both)
    yield "figure-4.7", lambda: panels(PRICED, "MMSSR", both)
    yield "figure-4.8", lambda: information(REPLACEMENT, ["value of information"])
    yield (
        "figure-4.9",
        lambda: information(MEAN, ["value of information", "gain in failure probability"]),
    )
    yield "figure-4.10", lambda: panels(PRICED, "SSR", lives)
    yield "figure-4.11", lambda: panels(PRICED, "MMSSR", lives)
    yield "figure-A.1", lambda: times("SSR")
    yield "figure-A.2", lambda: times("MMSSR")
    yield "front", front


def densities(actions: list[int], natures: list[str]) -> Drawing:
    """Stress under each action against strength under each nature."""
    figure = Figure(figsize=(2 + 3.4 * len(actions), 1 + 2.8 * len(natures)), layout="constrained")
    grid = figure.subplots(len(natures), len(actions), sharex=True, sharey=True, squeeze=False)
    for (row, column), ax in np.ndenumerate(grid):
        action, nature = actions[column], natures[row]
        plot.stress_strength(STRESS[action], STRENGTH[nature], ax=ax)
        ax.set_title(f"action {action}, nature {nature}: {ax.get_title()}", fontsize="medium")
        ax.set_ylim(0, 0.22)
        ax.label_outer()
    x = np.linspace(-6, 18, 241).round(1)
    curves = {f"stress, action {action}": STRESS[action] for action in actions}
    curves |= {f"strength, nature {nature}": STRENGTH[nature] for nature in natures}
    return figure, pd.DataFrame({"x": x} | {name: each.pdf(x) for name, each in curves.items()})


def panels(sweep: Sweep, model: str, columns: list[str]) -> Drawing:
    """One model's results along a sweep, over the regions of its policies."""
    figure, axes = _stacked(len(columns), f"{model} against {sweep.name}")
    rows = _rows(sweep, model)
    for ax, column in zip(axes, columns, strict=True):
        plot.sweep(rows, y=column, regions=_regions(sweep, model), ax=ax)
        if sweep is PRICED and column == "cost":
            ax.set_yscale("log")
    for names in [*axes[-1].texts, *axes[-1].child_axes]:  # name the policies once, at the top
        names.remove()
    return _labelled(figure), rows[[sweep.parameter, *columns, "policy", "status"]]


def price() -> Drawing:
    """The replacement cost of the third sweep."""
    figure, (ax,) = _stacked(1, "Replacement cost 50000 / m^2")
    data = pd.DataFrame({"m": PRICED.grid, "replacement cost": map(sweeps.price_of, PRICED.grid)})
    plot.sweep(data, y="replacement cost", ax=ax).set_yscale("log")
    return _labelled(figure), data


def information(sweep: Sweep, columns: list[str]) -> Drawing:
    """What it costs not to see nature."""
    figure, axes = _stacked(len(columns), f"MMSSR beside SSR, against {sweep.name}")
    data = sweeps.gains(sweeps.results(sweep))[[sweep.parameter, *columns]]
    for ax, column in zip(axes, columns, strict=True):
        plot.sweep(data, y=column, ax=ax).set_ylabel(f"{column} (%)")
        ax.axhline(0, color="0.5", linewidth=0.6)
    return _labelled(figure), data


def times(model: str) -> Drawing:
    """The expected time to failure from each state, under the policy of least cost."""
    figure, (ax,) = _stacked(1, f"{model} against {PRICED.name}")
    data = _rows(PRICED, model)[["m", *TIMES, "policy"]]
    lines = data.melt("m", TIMES, var_name="solution", value_name="expected steps to F")
    lines["solution"] = lines["solution"].str.removeprefix("time ")
    plot.sweep(lines, y="expected steps to F", regions=_regions(PRICED, model), ax=ax)
    return _labelled(figure), data


def front() -> Drawing:
    """Cost against the share of F, on the costs of Table 4.9."""
    figure, (ax,) = _stacked(1, "Cost against failure, on the costs of Table 4.9")
    mdp, fronts = three_actions("4.9"), {}
    for model, parts in sweeps.MODELS.items():
        fronts[model] = mdplp.pareto(mdp, "cost", "failure", *parts, progress=False)
        plot.front(fronts[model], label=model, ax=ax).set_ylabel("share of F")
    data = pd.concat(fronts, names=["model"]).reset_index("model").drop(columns="policy")
    return _labelled(figure), data.rename(columns={"label": "policy"})


def _rows(sweep: Sweep, model: str) -> pd.DataFrame:
    table = sweeps.results(sweep)
    return table[table["solution"] == model].drop(columns="solution")


def _regions(sweep: Sweep, model: str) -> pd.DataFrame:
    table = sweeps.intervals(sweep, model)
    return table.assign(label=[f"{sweeps.NAMES.get(x, 'new')} {x}" for x in table["label"]])


def _stacked(count: int, title: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7, 2.6 + 2 * count), layout="constrained")
    figure.suptitle(title.replace("^2", "²"))
    return figure, figure.subplots(count, sharex=True, squeeze=False)[:, 0]


def _labelled(figure: Figure) -> Figure:
    for ax in figure.axes:
        x, y = ax.get_xlabel(), ax.get_ylabel()
        ax.set(xlabel=AXES.get(x, x), ylabel=AXES.get(y, y))
        ax.label_outer()
    return figure
