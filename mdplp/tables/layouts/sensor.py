"""A noisy sensor as a table: the law of the observation, by state arrived in and by action.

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
from mdplp.tables.numbers import chances, decimal_mark, rough_values, scale_of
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
    laws: dict[tuple[Label, Label], dict[Label, float]] = {}
    places: dict[tuple[Label, Label], int] = {}
    for row, seen, chance in entries:
        key = states[state[row]], actions[action[row]]
        places.setdefault(key, row)
        if seen in laws.setdefault(key, {}):
            table.problems.append(
                f"{table.place(row)}: observation {seen!r} of state {key[0]!r} is repeated. "
                "Remove one."
            )
        laws[key][seen] = chance
    scale = scale_of([sum(law.values()) for law in laws.values()])
    laws = {key: {seen: p / scale for seen, p in law.items()} for key, law in laws.items()}
    for key, law in laws.items():
        if abs(sum(law.values()) - 1) > tolerances.ROW_WARNED:
            table.problems.append(
                f"{table.place(places[key])}: the observations of state {key[0]!r} have "
                f"probabilities that sum to {sum(law.values()):.6g}, not 1. Is one missing?"
            )
    table.conclude()

    def sensor(state: Label, action: Label) -> dict[Label, float]:
        if law := laws.get((state, action)) or laws.get((state, _ANY)):
            return law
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
        values = chances(table, given, decimal_mark(table, [given])).tolist()
        return [(row, seen[row], chance) for row, chance in enumerate(values)]
    columns = [
        column
        for column in table.columns
        if column not in roles.values()
        and not (headers.is_remark(column.heading) or headers.is_unnamed(column.heading))
    ]
    columns = [column for column in columns if not _is_row_sum(column, columns)]
    mark = decimal_mark(table, columns)
    return [
        (row, table.label(column.heading), chance)
        for column in columns
        for row, chance in enumerate(np.nan_to_num(chances(table, column, mark)).tolist())
    ]


def _is_row_sum(column: Column, columns: list[Column]) -> bool:
    """Whether a column is headed as a total, and holds 1 (or 100) as the others' sum does."""
    if not headers.is_total(column.heading):
        return False
    sums = np.nansum([rough_values(other) for other in columns if other is not column], axis=0)
    whole = np.allclose(sums / scale_of(sums), 1, atol=tolerances.ROW_WARNED)
    return whole and np.allclose(rough_values(column), sums, rtol=tolerances.ROW_WARNED)
