"""Labels that make a valid model, but are likely to be mistyped."""

import unicodedata

import numpy as np
import scipy.sparse as sp

from mdplp.numerics.arrays import Ints
from mdplp.tables.cells import Table
from mdplp.tables.layouts.columns import ModelColumns
from mdplp.tables.numbers import FORMULA_ERROR

_MOST = 500  # labels: a larger table was not typed


def warn_of_slips(table: Table, layout: ModelColumns, first: Ints, P: sp.csr_array) -> None:
    """Warn of a label that looks like another and just fills its gaps. `first` has a row a pair."""
    states, actions = layout.state.cells, layout.action.cells
    if max(len(states), len(actions)) > _MOST:
        return
    seen = layout.roles.get("observation")
    for column in filter(None, (layout.state, layout.action, seen)):
        for code, label in enumerate(column.cells[:_MOST]):
            if FORMULA_ERROR.fullmatch(str(label)):
                message = f"{label!r} was read as a label. Is it a formula that failed?"
                table.warn(column.first_row(code), message)
    state, action = layout.state.codes[first], layout.action.codes[first]
    offered = np.zeros((len(states), len(actions)), bool)
    offered[state, action] = True
    entered = P.sum(axis=0) > 0
    for one in np.flatnonzero(~entered).tolist():
        for other in np.flatnonzero(entered & ~(offered & offered[one]).any(axis=1)).tolist():
            if _alike(states[one], states[other]):
                message = f"nothing leads to state {states[one]!r}. Did you mean {states[other]!r}?"
                table.warn(int(first[np.argmax(state == one)]), message)
    spelled: dict[str, int] = {}
    for one, label in enumerate(actions):
        other = spelled.setdefault(
            unicodedata.normalize("NFKC", str(label)).casefold().rstrip("."), one
        )
        if not (offered[:, one] & offered[:, other]).any():
            message = f"{label!r} and {actions[other]!r} are two actions. Are they meant as one?"
            table.warn(int(first[np.argmax(action == one)]), message)


def _alike(one: object, other: object) -> bool:
    """Whether two words differ by case, by one letter, or by two that are swapped."""
    short, long = sorted((str(one).casefold(), str(other).casefold()), key=len)
    if len(long) < 4 or any(map(str.isdigit, short + long)):
        return False
    longer, shorter = (
        {word[:i] + word[i + 1 :] for i in range(len(word))} for word in (long, short)
    )
    return short in longer or bool(longer & shorter)
