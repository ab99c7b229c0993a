"""The one rule by which the labels of a Series or a DataFrame are matched with the model's.

    the index                               is read
    has the model's labels, in any order    by label
    has only some of them                   by label if the rest can default to 0, else refused
    has some of them, and others            not at all: it is refused
    is pandas' default, 0, 1, ...           by position
    has none of them                        by position, with a warning
    has them in another case or spacing     not at all: it is refused
    has numbers that never named a state    by position, with a warning if they say otherwise

Labels that match only as text, such as the column "1" of a .csv file and the state 1, match.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mdplp.errors import ModelError, listing, warn
from mdplp.labels import Label, Labels, suggestion
from mdplp.model.inputs import is_dict, numbers
from mdplp.numerics.arrays import Floats, Ints


class Axis:
    """The labels along one dimension of the data, such as the states.

    Attributes:
        stated: whether the user gave the labels. If not, there is no warning of other labels.
        loose: whether labels that match in part count as none. By default that is so for the
            labels 0, 1, ..., with which those of a table numbered from 1 overlap by accident.
        named: whether an index of whole numbers is meant as labels. If not, it may be the row
            numbers that sorting or filtering left behind.
    """

    def __init__(self, labels: Labels, *, stated: bool = True, loose: bool = False) -> None:
        self.labels = labels
        self.stated = stated
        self.loose = loose or self.numbered
        self.named = True
        self._foreign: dict[frozenset[Label], tuple[str, list[Label]]] = {}

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def numbered(self) -> bool:
        """Whether the labels are the default ones."""
        return self.labels.values == range(len(self))

    def find(self, index: pd.Index) -> Ints:
        """The position of each label of `index`, or -1 where the axis does not have it."""
        given = index.tolist()
        found = [self.labels.find(label) for label in given]
        if found.count(None) == len(found):
            texts = Labels(self.labels.kind, [str(label) for label in self.labels.values])
            found = [texts.find(str(label)) for label in given]
        return np.array([-1 if position is None else position for position in found], np.intp)

    def has(self, index: pd.Index) -> bool:
        """Whether every label of `index` is on this axis."""
        return not is_default(index) and bool((self.find(index) >= 0).all())

    def has_any(self, index: pd.Index) -> bool:
        """Whether some label of `index` is on this axis, or nearly."""
        return bool((self.find(index) >= 0).any()) or self._near_match(index) is not None

    def is_leftover(self, index: pd.Index) -> bool:
        """Whether `index` may be row numbers, one for each label, that name nothing."""
        return not self.named and index.dtype.kind in "iu" and len(index) == len(self)

    def warn_of_leftover(self, index: pd.Index, name: str) -> None:
        kind = self.labels.kind
        warn(
            f"{name} has the index {listing(index.tolist())}, which was taken for row numbers, so "
            f"it was read by position. If that is right, pass .to_numpy(). If they are {kind}s, "
            f"give {kind}s=, and head any columns of P with them."
        )

    def positions(self, index: pd.Index, name: str, *, gaps: bool = False) -> Ints:
        """Where each entry of `index` belongs. With `gaps`, it need not fill the axis."""
        by_position = np.arange(len(self))
        counts_up = index.equals(pd.RangeIndex(len(self)))
        if (counts_up and self.numbered) or index.equals(self.labels.index):
            return by_position
        found = self.find(index)
        known = found >= 0
        if known.all() and counts_up and is_default(index):
            warn(
                f"{name} has pandas' default index, so it was read by position, although the "
                f"{self.labels.kind}s are {listing(self.labels.values)}. Set its index to say "
                "which is which."
            )
            return by_position
        if known.all() and self.is_leftover(index):
            self.warn_of_leftover(index, name)
            return by_position
        if known.all():
            self._check_cover(found, name, gaps)
            return found
        if counts_up:
            return by_position
        if len(index) != len(self) and is_default(index):
            raise ModelError(
                f"{name} has {len(index)} entries, but there are {len(self)} {self.labels.kind}s. "
                "Give one for each."
            )
        if near := self._near_match(index[~known]):
            raise ModelError(
                f"{name} has the label {near[0]!r}, which is no {self.labels.kind} of the model. "
                f"Did you mean {near[1]!r}? Case and spaces count."
            )
        if len(index) != len(self) or (known.any() and not (self.loose or self.is_leftover(index))):
            raise self.unknown(index[~known].tolist()[0], name)
        self._accept_foreign(index.tolist(), name)
        return by_position

    def unknown(self, label: Label, name: str) -> ModelError:
        """The error for a label that the axis does not have."""
        return ModelError(
            f"{name} has the label {label!r}, which is no {self.labels.kind} of the model. "
            f"{suggestion(label, self.labels.values)}"
        )

    def _near_match(self, index: pd.Index) -> tuple[Label, Label] | None:
        """A label of `index` and one of the axis that are the same but for case and spaces."""
        if index.dtype.kind != "O":
            return None
        own = {_folded(label): label for label in self.labels.values}
        return next(((label, own[key]) for label in index if (key := _folded(label)) in own), None)

    def _check_cover(self, found: Ints, name: str, gaps: bool) -> None:
        kind, values = self.labels.kind, self.labels.values
        uses = np.bincount(found, minlength=len(self))
        if uses.max() > 1:
            raise ModelError(f"{name} has {kind} {values[int(uses.argmax())]!r} twice. Keep one.")
        if uses.min() == 0 and not gaps:
            missing = [values[position] for position in np.flatnonzero(uses == 0).tolist()]
            raise ModelError(f"{name} has nothing for {kind} {listing(missing)}. Add it.")

    def _accept_foreign(self, given: list[Label], name: str) -> None:
        """Labels that are not the model's are passed over, unless two inputs differ in order."""
        kind = self.labels.kind
        first_name, first = self._foreign.setdefault(frozenset(given), (name, given))
        if first != given:
            raise ModelError(
                f"{name} has the labels {listing(given)}, where {first_name} has {listing(first)}, "
                f"and they are not the model's {kind}s. Put them in one order, or label the "
                "model with them."
            )
        if self.stated and first is given:
            warn(
                f"{name} has the labels {listing(given)}, but the {kind}s are "
                f"{listing(self.labels.values)}, so it was read by position. Use the same labels, "
                "or pass .to_numpy()."
            )


def _folded(label: Label) -> Label:
    if isinstance(label, tuple):
        return tuple(map(_folded, label))
    return label.strip().casefold() if isinstance(label, str) else label


def is_default(index: pd.Index) -> bool:
    """Whether this is the index that pandas gives to data without labels."""
    unnamed = isinstance(index, pd.RangeIndex) and index.name is None
    return unnamed and index.start == 0 and index.step == 1


def index_of(data: Mapping[Label, Any]) -> pd.Index:
    """The keys of a dict as a flat index."""
    return pd.Index(list(data), object, tupleize_cols=False)


def is_labelled(data: Any) -> bool:
    """Whether `data` is a Series, a DataFrame or a dict, or a nested list with one in it."""
    if data is None or isinstance(data, np.ndarray):
        return False
    if isinstance(data, list | tuple):
        flat = not data or isinstance(data[0], float | int | np.generic)
        return not flat and any(map(is_labelled, data))
    return isinstance(data, pd.Series | pd.DataFrame) or is_dict(data)


def arranged(data: Any, axes: Sequence[Axis], name: str, fill: float | None = None) -> Any:
    """`data` without its labels, in the order of `axes`, which has one for each dimension.

    `fill` stands for the numbers whose labels are left out. If it is None, none may be.
    """
    if not is_labelled(data):
        return data
    if not axes or (isinstance(data, pd.DataFrame) and len(axes) != 2):
        raise ModelError(f"{name} has the wrong number of dimensions. Check how it is nested.")
    if isinstance(data, pd.DataFrame):
        return _table(data, axes[0], axes[1], name, fill)
    if isinstance(data, pd.Series) and len(axes) == 1:
        values = np.full(len(axes[0]), np.nan if fill is None else fill)
        values[axes[0].positions(data.index, name, gaps=fill is not None)] = numbers(data, name)
        return values
    entries = data if isinstance(data, list | tuple) else in_order(data, axes[0], name)
    return [arranged(entry, axes[1:], f"{name}[{i}]", fill) for i, entry in enumerate(entries)]


def in_order(data: pd.Series | Mapping[Label, Any], axis: Axis, name: str) -> list[Any]:
    """The values of a Series or a dict, of any type, one for each label of `axis`."""
    if isinstance(data, pd.Series):
        index, values = data.index, data.tolist()
    else:
        index, values = index_of(data), list(data.values())
        if (unknown := axis.find(index) < 0).any():  # the keys of a dict are always meant
            raise axis.unknown(index[unknown][0], name)
    return [values[entry] for entry in np.argsort(axis.positions(index, name))]


def as_dict(data: Any, name: str, labels: Labels | None = None) -> Any:
    """A Series as a dict, and a DataFrame as a dict of its rows. Anything else is unchanged.

    This is for arguments that take a dict. A default index stands for `labels`, in their order,
    unless they include its numbers.
    """
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data
    keys = data.index.tolist()
    if data.index.has_duplicates:
        repeated = keys[data.index.duplicated().argmax()]
        raise ModelError(f"{name} has the label {repeated!r} twice. Keep one.")
    if labels is not None and is_default(data.index) and len(keys) == len(labels):
        keys = labels.values if None in map(labels.find, keys) else keys
    if isinstance(data, pd.Series):
        return dict(zip(keys, data.tolist(), strict=True))
    return {key: as_dict(row, name) for key, (_, row) in zip(keys, data.iterrows(), strict=True)}


def _table(frame: pd.DataFrame, rows: Axis, columns: Axis, name: str, fill: float | None) -> Floats:
    upright = rows.has(frame.index) or columns.has(frame.columns)
    if not upright and columns.has(frame.index) and rows.has(frame.columns):
        frame = frame.T
    row = rows.positions(frame.index, name, gaps=fill is not None)
    column = columns.positions(frame.columns, f"the header of {name}", gaps=fill is not None)
    if rows is columns and row.size == column.size:
        by_label = (rows.find(frame.index) == row) & (rows.find(frame.columns) == column)
        if not (by_label.all() or (row == column).all()):
            raise ModelError(
                f"{name} has the rows {listing(frame.index.tolist())} and the columns "
                f"{listing(frame.columns.tolist())}, so the order of one side is in doubt. "
                f"Label both with the {rows.labels.kind}s, or pass .to_numpy()."
            )
    table = np.full((len(rows), len(columns)), np.nan if fill is None else fill)
    table[np.ix_(row, column)] = numbers(frame, name)
    return table
