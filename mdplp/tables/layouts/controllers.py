"""A controller as a table: `node`, `action`, `observation` and `next_node`.

A node has a row for each observation that it lists, and for each action if it has a `probability`.
Rows with the node "start" and no action say where to begin. `component` makes it a mixture.
"""

from dataclasses import dataclass, field
from typing import Any

from mdplp.errors import ModelError
from mdplp.labels import Label
from mdplp.tables import headers
from mdplp.tables.cells import Column, Table, firsts
from mdplp.tables.layouts.policies import Vocabulary, counts, probabilities_or_ones
from mdplp.tables.numbers import decimal_mark
from mdplp.tables.spelling import Matcher, parse

START = "start"
_NONE: Any = object()  # an empty cell


@dataclass
class _ControllerRows:
    """What a component's rows have said so far."""

    share: float
    actions: dict[Label, dict[Label, float]] = field(default_factory=dict)
    successors: dict[Label, dict[Label, Label]] = field(default_factory=dict)
    start: dict[Label, Label] = field(default_factory=dict)


def table_controllers(table: Table, labels: Vocabulary) -> list[tuple[float, tuple[Any, Any, Any]]]:
    """For each component its probability, and the arguments of its `Controller`."""
    roles = table.roles(headers.POLICY, table.columns)
    table.require(roles, "node", "action", "observation", "next_node")
    if "component" in roles or "component_probability" in roles:
        table.require(roles, "component", "component_probability")
    given = [roles.get(role) for role in ("probability", "component_probability")]
    mark = decimal_mark(table, [column for column in given if column])
    weights, shares = (probabilities_or_ones(table, column, mark) for column in given)
    columns = (
        counts(table, roles.get("component")),
        _nodes(table.labels(roles["node"], fill=True)),
        _known(table, roles["action"], Matcher("action", labels.actions)),
        _known(table, roles["observation"], Matcher("observation", labels.observations)),
        _nodes(table.labels(roles["next_node"])),
    )
    table.conclude()

    components: dict[int, _ControllerRows] = {}
    for row, (component, node, action, seen, after) in enumerate(zip(*columns, strict=True)):
        parts, place = (
            components.setdefault(component, _ControllerRows(shares[row])),
            table.place(row),
        )
        if action is not _NONE:
            _set(parts.actions.setdefault(node, {}), action, weights[row], place, "probabilities")
        is_start = action is _NONE and str(node).casefold() == START
        if not is_start and node not in parts.actions:
            raise ModelError(f"{place}: node {node!r} has no action. Fill it in.")
        if (seen is _NONE and not is_start) != (after is _NONE):
            raise ModelError(f"{place}: give both an observation and its next node, or neither.")
        if after is not _NONE:
            edges = parts.start if is_start else parts.successors.setdefault(node, {})
            _set(edges, seen, after, place, "next nodes")
    return [
        (own.share, (own.actions, own.successors, _start(table, own)))
        for own in components.values()
    ]


def _start(table: Table, parts: _ControllerRows) -> Any:
    if not parts.start or (_NONE in parts.start and len(parts.start) > 1):
        raise ModelError(
            f"{table.name} does not say where the controller begins. Give one row with the node "
            f"{START!r} and a next node, or such a row for each first observation."
        )
    return parts.start.get(_NONE, parts.start)


def _set(known: dict[Label, Any], key: Label, value: Any, place: str, kind: str) -> None:
    if known.setdefault(key, value) != value:
        raise ModelError(f"{place}: this node has two {kind} for {key!r}. Give one.")


def _nodes(column: Column) -> list[Label]:
    nodes = [parse(cell) for cell in column.cells]
    return [nodes[code] if code >= 0 else _NONE for code in column.codes.tolist()]


def _known(table: Table, column: Column, known: Matcher) -> list[Label]:
    column = table.labels(column)
    found = column.located(table.find(column, known))
    unknown = (found < 0) & ~column.blank & firsts(column.codes)
    table.report(unknown, lambda row: known.unknown(column[row]))
    return [known.values[position] if position >= 0 else _NONE for position in found.tolist()]
