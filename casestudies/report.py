"""How the studies print: headings, wrapped prose, tables and short forms of policies."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_WIDTH = 96


def heading(text: str, rule: str = "-") -> None:
    print(f"\n{text}\n{rule * len(text)}")


def say(text: str) -> None:
    print("\n" + textwrap.fill(" ".join(text.split()), _WIDTH))


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]], digits: int = 6) -> None:
    """Print floats with `digits` decimals, and anything else as it is."""
    cells = [[_cell(value, digits) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print()
    for first, *rest in cells:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="   ")


def rule(probabilities: Mapping[Any, float]) -> str:
    """One state's action, or its actions with their probabilities."""
    if len(probabilities) == 1:
        return str(*probabilities)
    return "(" + ", ".join(f"{action}: {p:.4f}" for action, p in probabilities.items()) + ")"


def rules(policy: Any, keys: Iterable[Any]) -> str:
    """The actions of a policy in these states or observations."""
    return " ".join(rule(policy[key]) for key in keys)


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return f"{value:z.{digits}f}" if isinstance(value, float) else str(value)
