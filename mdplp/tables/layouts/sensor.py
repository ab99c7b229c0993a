"""A noisy sensor as a table: the probability of each observation, by state arrived in and action.

The long form has `state`, `observation` and `probability`; the wide form has `state` and a column
for each observation. Either may have `action`, where `*` stands for all the others.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mdplp.errors import ModelError
from mdplp.labels import Label
from mdplp.numerics import tolerances
from mdplp.tables import headers
from mdplp.tables.cells import Column, Table
from mdplp.tables.notes import without_notes
from mdplp.tables.numbers import (
    are_ones,
    decimal_mark,
    from_percentages,
    probabilities,
    rough_values,
)
from mdplp.tables.spelling import Matcher

_ANY = "*"


def table_sensor(
    table: Table, states: Sequence[Label], actions: Sequence[Label]
) -> Callable[[Label, Label], dict[Label, float]]:
    """The sensor in a table, as `MDP.with_sensor` takes it."""
    roles = table.roles(headers.SENSOR, table.columns)
    table.require(roles, "state")
    known = Matcher("state", states)
    table = without_notes(table, roles, roles["state"], partial(table.knows, [known]))
    roles = table.roles(headers.SENSOR, table.columns)
    actions = [*actions, _ANY]
    state = table.positions(table.labels(roles["state"], fill=True), known)
    action = np.full(state.size, len(actions) - 1)
    if "action" in roles:
        action = table.positions(
            table.labels(roles["action"], fill=True), Matcher("action", actions)
        )
    entries = _entries(table, roles)
    table.conclude()
    by_arrival: dict[tuple[Label, Label], dict[Label, float]] = {}
    places: dict[tuple[Label, Label], str] = {}
    for row, seen, p in entries:
        key = states[state[row]], actions[action[row]]
        if key not in places:
            places[key], by_arrival[key] = table.place(row), {}
        if seen in by_arrival[key]:
            table.problems.append(
                f"{table.place(row)}: observation {seen!r} of state {key[0]!r} is repeated. "
                "Remove one."
            )
        by_arrival[key][seen] = p
    from_percentages(by_arrival.values())
    for key, distribution in by_arrival.items():
        total = sum(distribution.values())
        if abs(total - 1) > tolerances.ROW_WARNED:
            table.problems.append(
                f"{places[key]}: the observations of state {key[0]!r} have "
                f"probabilities that sum to {total:.6g}, not 1. Is one missing?"
            )
    table.conclude()

    def sensor(state: Label, action: Label) -> dict[Label, float]:
        if distribution := by_arrival.get((state, action)) or by_arrival.get((state, _ANY)):
            return distribution
        raise ModelError(
            f"{table.name} has no row for state {state!r} after action {action!r}. Add one."
        )

    return sensor


def _entries(table: Table, roles: dict[str, Column]) -> list[tuple[int, Label, float]]:
    """The row, observation and probability of each entry."""
    if roles.keys() & {"observation", "probability"}:
        table.require(roles, "observation", "probability")
        seen, given = table.labels(roles["observation"]), roles["probability"]
        table.report(
            seen.blank | given.blank,
            lambda _: "the observation or its probability is empty. Fill it in.",
        )
        values = probabilities(table, given, decimal_mark(table, [given])).tolist()
        return [(row, seen[row], p) for row, p in enumerate(values)]
    columns = [
        column
        for column in table.columns
        if column not in roles.values()
        and not (headers.is_remark(column.heading) or headers.is_unnamed(column.heading))
    ]
    columns = [column for column in columns if not _is_row_sum(column, columns)]
    mark = decimal_mark(table, columns)
    return [
        (row, table.label(column.heading), p)
        for column in columns
        for row, p in enumerate(np.nan_to_num(probabilities(table, column, mark)).tolist())
    ]


def _is_row_sum(column: Column, columns: list[Column]) -> bool:
    """Whether a column is headed as a total, and holds 1 (or 100) as the others' sum does."""
    if not headers.is_total(column.heading):
        return False
    sums = np.nansum([rough_values(other) for other in columns if other is not column], axis=0)
    return are_ones(sums) and np.allclose(rough_values(column), sums, rtol=tolerances.ROW_WARNED)
