"""From the rows of a table to the pairs of a model.

A row of the long form gives `P[s, a, t]` and amounts `c[s, a, t]`. The pair's amount is their
mean, `sum_t P[s, a, t] c[s, a, t]`. A row of the wide form is a whole pair.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdplp.labels import Label, suggestion
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.tables.cells import Column, Table, firsts
from mdplp.tables.grouping import grouped
from mdplp.tables.layouts import hints
from mdplp.tables.layouts.columns import ModelColumns, transition_rows
from mdplp.tables.layouts.slips import warn_of_slips
from mdplp.tables.numbers import amounts, decimal_mark, probabilities, scale_of, warn_of_currencies
from mdplp.tables.spelling import Matcher, parse

_SHOWN = 8  # empty cells that a warning names


def table_pairs(table: Table) -> dict[str, Any]:
    """The keywords of `MDP.from_pairs` for a table. One error lists the faults of all its rows."""
    table = transition_rows(table)
    layout = ModelColumns.of(table)
    roles = layout.roles
    numeric = [roles[r] for r in ("probability", "duration", "start_probability") if r in roles]
    mark = decimal_mark(table, [*numeric, *layout.targets.values(), *layout.amounts.values()])
    key = layout.state.codes.astype(np.int64) * len(layout.action.cells) + layout.action.codes
    rows = _RowsByPair(table, layout, mark, *grouped(key[:, None]))
    P, weights = rows.wide() if layout.targets else rows.long()
    objective, *others = layout.amounts
    pairs = {
        "state": layout.state.codes[rows.first],
        "action": layout.action.codes[rows.first],
        "P": P,
        objective: rows.means(layout.amounts[objective], weights, objective),
        "measures": {name: rows.means(layout.amounts[name], weights) for name in others},
        "states": layout.state.cells,
        "actions": layout.action.cells,
    }
    if "duration" in roles:
        pairs["duration"] = rows.durations(roles["duration"], weights)
    if "observation" in roles and roles["observation"].cells:
        pairs["observation"] = rows.observations(table.labels(roles["observation"]))
    if "start_probability" in roles:
        pairs["start"] = rows.start(roles["start_probability"])
    table.conclude()
    if not layout.settings:
        warn_of_slips(table, layout, rows.first, P)
    return _restored(pairs, layout.settings)


@dataclass(frozen=True)
class _RowsByPair:
    """The rows of a table, grouped by pair."""

    table: Table
    layout: ModelColumns
    mark: str
    pair: Ints  # of each row
    first: Ints  # the first row of each pair

    def name(self, row: int) -> str:
        return f"state {self.layout.state[row]!r}, action {self.layout.action[row]!r}"

    def at_first(self, faulty: Bools) -> Bools:
        """Mark the first row of each faulty pair."""
        rows = np.zeros(self.pair.size, bool)
        rows[self.first[faulty]] = True
        return rows

    def refuse_classes(self, key: Ints) -> None:
        """Refuse a table in which the repeats of `key` come from its holding several models."""
        objective = next(iter(self.layout.amounts.values()))
        used = [objective, *self.layout.roles.values(), *self.layout.targets.values()]
        hints.refuse_classes(self.table, key, [c for c in self.table.columns if c not in used])

    def long(self) -> tuple[sp.csr_array, Floats]:
        """The transitions, and the weight of each row in its pair."""
        table, states = self.table, self.layout.state.cells
        column = table.labels(self.layout.roles["next_state"])
        given = self.layout.roles["probability"]
        target = column.located(Matcher("state", states).find_all(column.cells))
        table.report(
            column.blank,
            lambda _: "the next state is empty. Fill it in, or remove the row if it is a note.",
        )
        if (unknown := (target < 0) & ~column.blank).any():
            table.report(
                unknown & firsts(column.codes), lambda row: _no_actions(column[row], states)
            )
        table.report(
            given.blank & ~column.blank,
            lambda row: f"{self.name(row)}: the probability is empty. Fill it in.",
        )
        p = probabilities(table, given, self.mark)
        key = self.pair.astype(np.int64) * (len(column.cells) + 1) + column.codes
        ordered = np.sort(key)
        if (ordered[1:] == ordered[:-1]).any():
            self.refuse_classes(key)
            table.report(
                ~firsts(key) & ~column.blank,
                lambda row: (
                    f"{self.name(row)}: the transition to {column[row]!r} is repeated from "
                    f"{table.line(int(np.argmax(key == key[row])))}. Remove one, or add them up."
                ),
            )
        sums = np.bincount(self.pair, p).astype(float)
        scale = scale_of(sums)
        self.check_sums(sums / scale)
        p = p / scale
        return self.matrix(p, self.pair, np.maximum(target, 0)), p

    def wide(self) -> tuple[sp.csr_array, Floats]:
        """Like `long`, for a table with a row for each pair."""
        table = self.table
        if self.first.size < self.pair.size:
            self.refuse_classes(self.pair)
        table.report(
            ~firsts(self.pair),
            lambda row: (
                f"{self.name(row)} is repeated from {table.line(self.first[self.pair[row]])}. "
                "Give each state and action one row."
            ),
        )
        entries = []
        for target, column in self.layout.targets.items():
            p = np.where(column.blank, 0, probabilities(table, column, self.mark))[self.first]
            used = np.flatnonzero(p)
            entries.append((p[used], used, np.full(used.size, target)))
        P = self.matrix(*map(np.concatenate, zip(*entries, strict=True)))
        hints.refuse_generator(table, P)
        P.data /= scale_of(P.sum(axis=1))
        hints.refuse_transposed(table, P, len(self.layout.action.cells))
        sums = P.sum(axis=1)
        if not self.found_stray_state(sums):
            self.check_sums(sums)
        return P, np.ones(self.pair.size)

    def found_stray_state(self, sums: Floats) -> bool:
        """Report a column that seems a measure, but holds just the probability that rows lack."""
        for column in list(self.layout.amounts.values())[1:]:
            unheard = Table("", [], self.table.lines)  # faults in these cells are reported later
            extra = np.nan_to_num(amounts(unheard, column, self.mark))[self.first]
            before, after = np.abs(sums - 1).max(), np.abs(sums + extra - 1).max()
            if before > tolerances.ROW_EXACT and after < min(before / 100, tolerances.ROW_WARNED):
                message = _no_actions(self.table.label(column.heading), self.layout.state.cells)
                row = int(self.first[np.argmax(extra)])
                self.table.problems.append(f"{self.table.place(row)}: {message}")
                return True
        return False

    def matrix(self, p: Floats, pair: Ints, target: Ints) -> sp.csr_array:
        return sp.csr_array((p, (pair, target)), (self.first.size, len(self.layout.state.cells)))

    def check_sums(self, sums: Floats) -> None:
        def message(row: int) -> str:
            total = sums[self.pair[row]]
            fix = hints.sum_fix(total)
            return f"{self.name(row)}: probabilities sum to {total:.6g}, not 1. {fix}"

        self.table.report(self.at_first(np.abs(sums - 1) > tolerances.ROW_WARNED), message)

    def means(self, column: Column, weights: Floats, needed: str = "") -> Floats:
        """The mean of a column over each pair's rows; 0 if all of them are blank."""
        values = np.nan_to_num(amounts(self.table, column, self.mark), posinf=0, neginf=0)
        given = np.bincount(self.pair, ~column.blank) > 0
        self.table.report(
            column.blank & given[self.pair] & (weights > 0),
            lambda row: (
                f"{self.name(row)}: {column.heading} is empty here, but given on another of the "
                "pair's rows. Repeat the number if it is the pair's, or write 0."
            ),
        )
        if needed and not given.all():
            self.warn_of_blanks(self.first[~given].tolist(), needed)
        warn_of_currencies(self.table, column)
        base = values[self.first]
        with np.errstate(all="ignore"):
            total = np.bincount(self.pair, weights)
            means = np.bincount(self.pair, weights * values) / total
        varies = np.bincount(self.pair, values != base[self.pair]) > 0
        return np.where(varies, means, base)  # a repeated number stays exact

    def warn_of_blanks(self, rows: list[int], needed: str) -> None:
        first, *others = rows
        message = f"{self.name(first)} has no {needed}. Empty ones are read as 0."
        if others:
            shown = [f"{self.table.line(row)} ({self.name(row)})" for row in others[:_SHOWN]]
            more = f", and {len(others) - _SHOWN} more" if len(others) > _SHOWN else ""
            message += f" So are those in {', '.join(shown)}{more}."
        self.table.warn(first, message)

    def durations(self, column: Column, weights: Floats) -> Floats:
        known = len(self.table.problems)
        means = self.means(column, weights)
        if len(self.table.problems) == known:
            self.table.report(
                self.at_first(means <= 0),
                lambda row: (
                    f"{self.name(row)}: the duration is {column[row] or 'empty or 0'}. "
                    "Give the mean time to the next decision, above 0."
                ),
            )
        return means

    def by_state(self, column: Column, values: np.ndarray) -> Ints:
        """A row that gives each state's cell, or -1. Other rows are blank there or agree."""
        state = self.layout.state
        filled = np.flatnonzero(~column.blank)
        filled = filled[firsts(state.codes[filled])]
        source = np.full(len(state.cells), -1)
        source[state.codes[filled]] = filled
        earlier = source[state.codes]
        self.table.report(
            ~column.blank & (values != values[earlier]),
            lambda row: (
                f"state {state[row]!r} has {column.heading} {column[row]!r} here, but "
                f"{column[earlier[row]]!r} in {self.table.line(earlier[row])}. "
                "It belongs to the state: give each state one."
            ),
        )
        return source

    def observations(self, column: Column) -> list[Label]:
        state, source = self.layout.state, self.by_state(column, column.codes)
        self.table.report(
            (source[state.codes] < 0) & firsts(state.codes),
            lambda row: f"state {state[row]!r} has no observation. Give every state one.",
        )
        return [column.cells[code] for code in column.codes[source].tolist()]

    def start(self, column: Column) -> Floats:
        values = np.nan_to_num(probabilities(self.table, column, self.mark))
        source = self.by_state(column, values)
        start = np.where(source < 0, 0, values[source])
        return start / scale_of(start.sum())


def _no_actions(label: Label, states: Any) -> str:
    return (
        f"the next state {label!r} has no actions. {suggestion(label, states)} "
        "If it is absorbing, give it a row that stays there."
    )


def _restored(pairs: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Put back what mdplp noted on writing: types of labels, order of actions, discount."""
    for keyword in {"states", "actions", "observation"} & {*settings.get("literal", ())} & {*pairs}:
        pairs[keyword] = list(map(parse, pairs[keyword]))
    if "actions" in settings:
        order = list(dict.fromkeys([*map(parse, settings["actions"]), *pairs["actions"]]))
        position = {action: a for a, action in enumerate(order)}
        pairs["action"] = np.array([position[a] for a in pairs["actions"]])[pairs["action"]]
        pairs["actions"] = order
    return pairs | {"discount": settings.get("discount")}
