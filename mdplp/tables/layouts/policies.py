"""A policy as a table, with a row for each state (or observation) and action that it takes.

`stage` makes it depend on the stage, `memory` and `next_memory` give it a memory, and `component`
with `component_probability` makes it a mixture.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mdplp.errors import ModelError
from mdplp.labels import Label
from mdplp.tables import headers
from mdplp.tables.cells import Column, Table
from mdplp.tables.notes import without_notes
from mdplp.tables.numbers import amounts, decimal_mark, from_percentages, probabilities
from mdplp.tables.spelling import Matcher, parse

_Rule = dict[Label, dict[Label, float]]


@dataclass(frozen=True)
class Vocabulary:
    """The labels of a model that the table of a policy may use."""

    states: Sequence[Label]
    actions: Sequence[Label]
    observations: Sequence[Label]
    earlier_states: Sequence[Label]  # those before a sensor or a memory was added, if one was


def has_column(table: Table, role: str) -> bool:
    return role in table.roles(headers.POLICY, table.columns)


def table_components(table: Table, labels: Vocabulary) -> list[tuple[float, Any]]:
    """The probability and the policy of each component. Only a mixture has more than one."""
    roles = table.roles(headers.POLICY, table.columns)
    table.require(roles, "observation" if "observation" in roles else "state", "action")
    for one, other in (("memory", "next_memory"), ("component", "component_probability")):
        if one in roles or other in roles:
            table.require(roles, one, other)
    options = _key_options(roles, labels)
    table = without_notes(table, roles, _key_column(roles), partial(table.knows, options))
    roles = table.roles(headers.POLICY, table.columns)
    keys, actions = _labels(table, roles, options, labels)
    numeric = [roles[role] for role in ("probability", "component_probability") if role in roles]
    mark = decimal_mark(table, numeric)
    weights, draws = (
        probabilities_or_ones(table, roles.get(role), mark)
        for role in ("probability", "component_probability")
    )
    components, stages = (counts(table, roles.get(role)) for role in ("component", "stage"))
    table.conclude()

    rules: dict[int, dict[int, _Rule]] = {}
    drawn: dict[int, float] = {}
    for row, (key, action) in enumerate(zip(keys, actions, strict=True)):
        rule = rules.setdefault(components[row], {}).setdefault(stages[row], {})
        choice = rule.setdefault(key, {})
        if action in choice or (choice and "probability" not in roles):
            raise ModelError(
                f"{table.place(row)}: {key!r} is repeated. "
                "Give each of its actions one row, with a probability."
            )
        if drawn.setdefault(components[row], draws[row]) != draws[row]:
            raise ModelError(f"{table.place(row)}: the component has two probabilities. Give one.")
        choice[action] = weights[row]
    every_rule = [rule for by_stage in rules.values() for rule in by_stage.values()]
    from_percentages([choice for rule in every_rule for choice in rule.values()])
    return [
        (drawn[c], _staged(table, rules[c]) if "stage" in roles else rules[c][0]) for c in rules
    ]


def _key_column(roles: dict[str, Column]) -> Column:
    return roles.get("state") or roles["observation"]


def _key_options(roles: dict[str, Column], labels: Vocabulary) -> list[Matcher]:
    """The kinds of label that the rows may be about."""
    options = [Matcher("observation", labels.observations)]
    if "state" in roles:
        options.insert(0, Matcher("state", labels.states))
        if labels.earlier_states:
            options.append(Matcher("state", labels.earlier_states))
    return options


def _labels(
    table: Table, roles: dict[str, Column], options: list[Matcher], labels: Vocabulary
) -> tuple[list[Label], list[Label]]:
    """The key and the action of each row, each with its memory if there is one."""
    keys = _matched(table, table.labels(_key_column(roles), fill=True), options)
    chosen = table.labels(roles["action"])
    table.report(chosen.blank, lambda _: "the action is empty. Fill it in, or remove the row.")
    table.conclude()
    actions = _matched(table, chosen, [Matcher("action", labels.actions)])
    if "memory" in roles:
        keys = list(zip(keys, counts(table, roles["memory"]), strict=True))
        actions = list(zip(actions, counts(table, roles["next_memory"]), strict=True))
    return keys, actions


def _matched(table: Table, column: Column, options: list[Matcher]) -> list[Label]:
    """Each row's label, of the kind that fits best. Cells may all be `(label, memory)`."""
    known = min(options, key=lambda option: table.find(column, option).count(None))
    if None in table.find(column, known):
        joined = list(map(parse, column.cells))
        if all(isinstance(c, tuple) and len(c) == 2 and isinstance(c[1], int) for c in joined):
            heads = Column(column.heading, column.codes, [cell[0] for cell in joined])
            typed = replace(table, source="", problems=[])
            if any(None not in typed.find(heads, option) for option in options):
                memory = column.spread([cell[1] for cell in joined], 0).tolist()
                return list(zip(_matched(typed, heads, options), memory, strict=True))
    positions = table.positions(column, known)
    return [known.values[p] if p >= 0 else None for p in positions.tolist()]


def probabilities_or_ones(table: Table, column: Column | None, mark: str) -> list[float]:
    """The probability in each row; 1 if there is none."""
    if column is None:
        return [1.0] * len(table.lines)
    return np.where(column.blank, 1, probabilities(table, column, mark)).tolist()


def counts(table: Table, column: Column | None) -> list[int]:
    """The whole number in each row; 0 if there is no such column."""
    if column is None:
        return [0] * len(table.lines)
    filled = table.labels(column, fill=True)
    values = amounts(table, filled, ".")
    table.conclude()
    table.report(
        (values < 0) | (values % 1 != 0),
        lambda row: f"{column.heading} is {filled[row]}. Give a whole number from 0 up.",
    )
    return list(map(int, values))


def _staged(table: Table, rules: Mapping[int, _Rule]) -> list[_Rule]:
    if missing := [stage for stage in range(len(rules)) if stage not in rules]:
        raise ModelError(f"{table.name} has no rows for stage {missing[0]}. Count stages from 0.")
    return [rules[stage] for stage in range(len(rules))]
