"""Many short texts with no Python object for each, and the numbers that they spell."""

import io
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mdplp.numerics.arrays import Floats
from mdplp.tables.grouping import in_parts

_MANY = 4096  # texts: for fewer, Python's own strings and `float` are quick enough
_PIECE = 2**21  # characters that are parsed at a time, so that their memory is used again

# A line for each number, a point for either mark, and "?" for what no plain number has.
_AS_LINES = bytes(c if c in b"0123456789.+-eE\0," else ord("?") for c in range(256))
_AS_LINES = _AS_LINES.translate(bytes.maketrans(b"\0,", b"\n."))
_ONE_COLUMN: dict[str, Any] = {
    "names": [0],
    "dtype": float,
    "na_filter": False,
    "skip_blank_lines": False,
}

# Before pandas 3.1, numbers are correctly rounded only on request.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class Texts(Sequence[str]):
    """A sequence of texts, stored in UTF-8 as an array of bytes of one width."""

    def __init__(self, encoded: np.ndarray) -> None:
        self._encoded = encoded

    def __len__(self) -> int:
        return self._encoded.size

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return list(map(bytes.decode, self._encoded[position].tolist()))
        return self._encoded.item(position).decode()

    def __iter__(self) -> Iterator[str]:
        starts = range(0, len(self), _MANY)
        return chain.from_iterable(self[start : start + _MANY] for start in starts)

    def __contains__(self, text: object) -> bool:
        if not isinstance(text, str) or "\0" in text:
            return False
        return bool((self._encoded == text.encode(errors="surrogatepass")).any())

    def joined(self) -> str:
        """The texts with a zero between them."""
        width, size = self._encoded.itemsize, 0
        joined = np.empty(len(self) * (width + 1), np.uint8)
        for part in in_parts(len(self)):
            chars = self._encoded[part].astype(f"S{width + 1}").view(np.uint8)
            kept = chars != 0
            kept[width :: width + 1] = True
            chars = chars[kept]
            joined[size : size + chars.size] = chars
            size += chars.size
        return str(joined[:size][:-1].data, "utf-8")


def plain_numbers(joined: str, count: int) -> Floats | None:
    """`float` of each of `count` texts that have a zero between them, or None if any fails.

    A comma counts as a point, and a text with an underscore fails.
    """
    if "_" in joined:
        return None
    try:
        values = _parsed_at_once(joined) if count > _MANY else None
        if values is None:
            values = np.fromiter(map(float, joined.replace(",", ".").split("\0")), float)
    except ValueError:
        return None
    return values if values.size == count else None


def _parsed_at_once(joined: str) -> Floats | None:
    """The numbers, by pandas' parser, or None if there is any doubt that `float` would agree."""
    parts, start = [], 0
    while start < len(joined):
        stop = joined.find("\0", start + _PIECE) + 1 or len(joined)
        lines = joined[start:stop].encode(errors="replace").translate(_AS_LINES)
        if b"?" in lines:
            return None
        try:
            parts.append(pd.read_csv(io.BytesIO(lines), **_ONE_COLUMN, **_EXACT)[0].to_numpy())
        except ValueError:
            return None
        start = stop
    return np.concatenate(parts)
