"""Plots of the tables that `sweep`, `breakpoints` and `pareto` return."""

from itertools import groupby

import numpy as np
import pandas as pd

from mdplp.analysis.naming import without_probabilities
from mdplp.errors import ModelError
from mdplp.labels import suggestion
from mdplp.numerics.arrays import Floats
from mdplp.plot.style import Axes, axes, finish, next_style, series_count, show_as_typed

Region = tuple[float, float, str]  # start, end and the policy's label

_MOST_LABELS = 20  # more would overlap
_LONGEST_NAME = 24  # of a point: a longer one would crowd out the front
_MOST_MARKERS = 30  # on a line: more would hide it
_FURTHEST = 0.1  # of the width: a name further from its region is hard to trace
_CHARACTERS = 75  # of small type, across axes of the usual width


def sweep(
    table: pd.DataFrame,
    x: str | None = None,
    y: str = "value",
    *,
    by: str | None = None,
    regions: pd.DataFrame | bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot a column of a sweep against a parameter.

    Args:
        table: from `mdplp.sweep`.
        x: the parameter; by default the first column.
        y: the column to plot.
        by: a column with a line for each of its values; by default each of `run`'s solutions.
        regions: True shades and names the regions of the first line's policies, with edges halfway
            between points. For exact edges give the table of `breakpoints`; for none, False.
        ax: the axes to draw on; by default those of a new figure.

    Example:
        >>> import mdplp
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> def run(factor):
        ...     return mdplp.solve(pump, criterion=mdplp.Discounted(factor))
        >>> ax = mdplp.plot.sweep(mdplp.sweep(run, {"factor": [0.5, 0.7, 0.9]}))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('factor', 'value')
    """
    _need(table)
    x = table.columns[0] if x is None else x
    by = "solution" if by is None and "solution" in table and x != "solution" else by
    y = _result(table, y) if y == x else y
    _need(table, x, y, *([by] if by else []))
    lines = _lines(table, x, by)
    ax = axes(ax)
    for name, rows in lines:
        every = max(1, len(rows) // _MOST_MARKERS)
        label = None if by is None else str(name) if by == "solution" else f"{by} = {name}"
        ax.plot(rows[x], rows[y], label=label, markevery=every, **next_style(ax))
    if not pd.api.types.is_numeric_dtype(table[x]):
        _show_ticks_as_typed(ax)
    if isinstance(regions, pd.DataFrame):
        _need(regions, "start", "end", "label")
        _shade(ax, list(zip(regions["start"], regions["end"], regions["label"], strict=True)))
    elif regions and _result(table, "policy") in table:
        _shade(ax, _regions(lines[0][1], x))
        if len(lines) > 1:
            first = ax.lines[-len(lines)]
            first.set_label(f"{first.get_label()} (policies above)")
    return finish(ax, x, y)


def front(
    table: pd.DataFrame,
    *,
    label: str | None = None,
    names: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a Pareto front, with its first measure across and its second upwards.

    Points are joined only where every point between them can be reached.

    Args:
        table: from `mdplp.pareto`.
        label: the front's name in the legend.
        names: whether to name the policies; by default on the first front, if there is room.
        ax: the axes to draw on; by default those of a new figure.

    Example:
        >>> import mdplp
        >>> pump = mdplp.read(mdplp.example("pump"))
        >>> table = mdplp.pareto(pump, "cost", "downtime", criterion=mdplp.Discounted(0.9))
        >>> ax = mdplp.plot.front(table)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('cost', 'downtime')
    """
    _need(table, "label")
    x, y = table.columns[:2]
    ax = axes(ax)
    if names is None:
        short = len(table) <= _MOST_LABELS and table["label"].str.len().max() <= _LONGEST_NAME
        falling = table.sort_values(x)[y].is_monotonic_decreasing
        names = bool(short and falling) and series_count(ax) == 0
    style = next_style(ax)
    if not table.attrs.get("convex"):
        style["linestyle"] = "none"
    ax.plot(table[x], table[y], label=label, **style)
    if names:
        _name_points(ax, table[x].to_numpy(), table[y].to_numpy(), list(table["label"]))
    return finish(ax, x, y)


def _need(table: pd.DataFrame, *columns: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise ModelError(
            f"cannot plot a {type(table).__name__}. Give the table that sweep or pareto returns."
        )
    for column in columns:
        if column not in table:
            raise ModelError(f"the table has no column {column!r}. {suggestion(column, table)}")


def _result(table: pd.DataFrame, name: str) -> str:
    """The column that a result went to, if a parameter took its name."""
    return f"result_{name}" if f"result_{name}" in table else name


def _lines(table: pd.DataFrame, x: str, by: str | None) -> list[tuple[object, pd.DataFrame]]:
    """The rows of each line. A point that failed for all solutions leaves a gap in every line."""
    lines: list[tuple[object, pd.DataFrame]] = [(None, table)]
    if by is not None and table[by].notna().any():
        failed = table[table[by].isna()]
        lines = [(name, pd.concat([rows, failed])) for name, rows in table.groupby(by, sort=False)]
    if any(rows[x].duplicated().any() for _, rows in lines):
        raise ModelError(
            f"several rows share a value of {x!r}. "
            "Name the other parameter in by=, or select the rows for one of its values."
        )
    if not pd.api.types.is_numeric_dtype(table[x]):
        return [(name, rows.sort_index().assign(**{x: rows[x].map(str)})) for name, rows in lines]
    return [(name, rows.sort_values(x)) for name, rows in lines]


def _show_ticks_as_typed(ax: Axes) -> None:
    """The values of a parameter that is no number are tick labels, on all axes that share them."""
    for sharing in ax.get_shared_x_axes().get_siblings(ax):
        for text in sharing.get_xticklabels():
            show_as_typed(text)


def _regions(rows: pd.DataFrame, x: str) -> list[Region]:
    numeric = pd.api.types.is_numeric_dtype(rows[x])
    at = rows[x].to_numpy(float) if numeric else np.arange(len(rows))
    edges = np.concatenate((at[:1], (at[1:] + at[:-1]) / 2, at[-1:]))
    labels = rows[_result(rows, "policy")].astype(object)
    if _result(rows, "status") in rows:
        labels = labels.where(labels.notna(), rows[_result(rows, "status")])
    regions, first = [], 0
    for label, run in groupby(without_probabilities(str(label)) for label in labels):
        last = first + len(list(run))
        regions.append((edges[first], edges[last], label))
        first = last
    return regions


def _shade(ax: Axes, regions: list[Region]) -> None:
    """Shade every other region, and name each above the axes with a line that leads to it."""
    low, high = regions[0][0], regions[-1][1]
    if low == high:
        return
    ax.set_xlim(low, high)
    for n, (start, end, _) in enumerate(regions):
        ax.axvspan(
            start, end, facecolor="0.91" if n % 2 else "none", edgecolor="0.7", linewidth=0.5
        )
    if len(regions) > _MOST_LABELS:
        return
    middles = np.array([(start + end) / 2 for start, end, _ in regions])
    wanted = (middles - low) / (high - low)
    longest = max((label for *_, label in regions), key=len)
    room = (len(longest) + 2) / _CHARACTERS
    upright = room * len(regions) > 1 or np.abs(_apart(wanted, room) - wanted).max() > _FURTHEST
    places = _apart(wanted, 3 / _CHARACTERS if upright else room)
    spacer = ax.secondary_xaxis("top")  # a title moves up for tick labels, but not for notes
    spacer.set_ticks([(low + high) / 2], [longest], alpha=0, parse_math=False)
    spacer.tick_params(length=0, pad=14, labelsize="small", labelrotation=90 * upright)
    for (*_, label), middle, place in zip(regions, middles, places, strict=True):
        ax.annotate(
            label,
            (middle, 1),
            (place, 1.05),
            xycoords=("data", "axes fraction"),
            textcoords="axes fraction",
            ha="center",
            va="bottom",
            rotation=90 * upright,
            fontsize="small",
            parse_math=False,
            arrowprops={"arrowstyle": "-", "color": "0.4", "linewidth": 0.6, "relpos": (0.5, 0)}
            | {"shrinkA": 0, "shrinkB": 0},
        )


def _name_points(ax: Axes, x: Floats, y: Floats, labels: list[str]) -> None:
    """Name points down and to the left, where no policy reaches, at heights that part them."""
    ax.margins(x=0.1 + min(0.4, 1.5 * max(map(len, labels)) / _CHARACTERS), y=0.16)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    order = np.argsort(y)
    heights = _apart((y[order] - bottom) / (top - bottom) - 0.07, 1 / (_MOST_LABELS + 2))
    for n, height in zip(order, heights, strict=True):
        ax.annotate(
            labels[n],
            (x[n], y[n]),
            ((x[n] - left) / (right - left) - 0.04, height),
            textcoords="axes fraction",
            ha="right",
            va="center",
            fontsize="small",
            parse_math=False,
            arrowprops={"arrowstyle": "-", "color": "0.5", "linewidth": 0.5, "relpos": (1, 0.5)},
        )


def _apart(places: Floats, room: float) -> Floats:
    """The rising places in (0, 1), at least `room` apart, that are nearest to the given ones."""
    from scipy.optimize import isotonic_regression

    steps = room * np.arange(places.size)
    fitted = isotonic_regression(places - steps).x
    return np.clip(fitted, room / 2, 1 - room / 2 - steps[-1]) + steps
