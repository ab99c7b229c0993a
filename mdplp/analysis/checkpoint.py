"""The file in which a sweep keeps its finished points.

It is a stored format: every later release must read it. It is JSON Lines in ASCII, and is only
ever appended to, so a kill can spoil no more than its last line:

    {"format": "mdplp-sweep", "version": 2, "parameters": ["price"], "points": 9, "grid": "5e...",
     "columns": {"life": "a1..."}}
    {"point": 0, "rows": [{"value": 3.5, "status": "optimal", "measures": {"cost": 3.5}, ...}]}

`point` is a position in the grid, and `grid` is the `fingerprint` of the points. `columns` has that
of each column's function. Numbers may be NaN or Infinity, as Python's `json` writes them.

Version 1 has no `columns` in its first line, and its `grid` is given by `fingerprint_v1`.
"""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mdplp.analysis.fingerprint import fingerprint
from mdplp.analysis.fingerprint_v1 import fingerprint_v1
from mdplp.errors import ModelError, warn

Point = dict[str, Any]
Row = dict[str, Any]

_FORMAT = "mdplp-sweep"
_VERSION = 2


class Checkpoint:
    """The rows of each finished point, by its position, kept in step with a file."""

    def __init__(
        self, path: str | os.PathLike[str], points: Sequence[Point], columns: Mapping[str, Any]
    ) -> None:
        self.path = Path(path)
        self.done: dict[int, list[Row]] = {}
        self._points = points
        self._header: dict[str, Any] = {
            "format": _FORMAT,
            "version": _VERSION,
            "parameters": sorted({name for point in points for name in point}),
            "points": len(points),
            "grid": fingerprint(points),
            "columns": {str(name): fingerprint(figure) for name, figure in columns.items()},
        }
        try:
            self._open()
        except OSError as error:
            raise ModelError(
                f"cannot use {self.path} as a checkpoint: {error.strerror}. "
                "Give the path of a file that may be written."
            ) from error

    def add(self, position: int, rows: list[Row]) -> None:
        """Put a finished point on the disk."""
        self._append({"point": position, "rows": rows})

    def _open(self) -> None:
        content = self.path.read_bytes() if self.path.exists() else b""
        if json.dumps(self._header).encode().startswith(content):  # new, or torn in its header
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(b"")
            self._append(self._header)
            return
        *lines, torn = content.split(b"\n")
        header = self._read_header(lines[0] if lines else b"")
        self._check_grid(header)
        for number, line in enumerate(lines[1:], 2):
            try:
                record = json.loads(line)
                self.done[record["point"]] = record["rows"]
            except (ValueError, KeyError, TypeError):
                raise ModelError(
                    f"{self.path}, line {number}: this is not a finished point. "
                    "Delete that line, and the point will be solved again."
                ) from None
        self._check_columns(header)
        if torn:
            os.truncate(self.path, len(content) - len(torn))

    def _read_header(self, line: bytes) -> dict[str, Any]:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise ModelError(f"{self.path} is not the checkpoint of a sweep. Give another path.")
        if header.get("version") not in (1, _VERSION):
            raise ModelError(
                f"{self.path} is a checkpoint of version {header.get('version')}, and this "
                f"release reads up to version {_VERSION}. Upgrade mdplp."
            )
        return header

    def _check_grid(self, header: dict[str, Any]) -> None:
        grid, certain = self._header["grid"], True
        if header["version"] == 1:
            grid, certain = fingerprint_v1(self._points)
        if header.get("grid") != grid:
            raise ModelError(
                f"{self.path} is the checkpoint of another grid, with {header.get('points')} "
                f"points over {header.get('parameters')}. Give the same values in the same order, "
                "or another path."
            )
        if not certain:
            warn(
                f"{self.path} is a checkpoint of version 1, which knows the functions and objects "
                "in this grid by little more than their names. If they have changed, delete it."
            )

    def _check_columns(self, header: dict[str, Any]) -> None:
        asked = self._header["columns"]
        if header["version"] == 1:  # it has only their names, in the rows
            rows = [row for rows in self.done.values() for row in rows if "columns" in row]
            same = all(asked.keys() <= row["columns"].keys() for row in rows)
        else:
            same = header.get("columns") == asked
        if not same:
            raise ModelError(
                f"{self.path} is the checkpoint of a sweep with other columns. "
                "Give the same names and functions in columns=, or another path."
            )

    def _append(self, record: dict[str, Any]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
