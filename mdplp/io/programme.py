"""A problem's Pyomo model as an .lp or .mps file."""

import re
import textwrap
from pathlib import Path
from typing import Any

from mdplp.api import Problem
from mdplp.io.names import Names

_LONGEST_NAME = 200  # the LP format allows 255 characters, and Pyomo adds some
_COMMENT = {"lp": "\\ ", "mps": "* "}

# Names that some reader takes for something else. Both formats get the same names.
_RESERVED = re.compile(
    r"""
    # keywords of .lp
    (min|max)(imi[sz]e|imum)? | st | st\. | s\.t\. | subject | such | bounds? | free | end
    | gen(erals?)? | int(egers?)? | bin(ary|aries)? | semis? | sos[12]? | lazy | user
    # keywords of .mps
    | name | objsense | objname | rows | columns | rhs | ranges | endata | indicators
    | quadobj | qc?matrix | [qc]section
    # what begins like a number
    | [0-9.].* | e[0-9].* | inf.* | nan.*
    # what Pyomo calls its rows and its constant
    | [cr]_[elu]_.* | one_var_constant
    """,
    re.IGNORECASE | re.VERBOSE,
)


def write_programme(problem: Problem, path: Path, format: str) -> None:
    """Write the Pyomo model, with `x[worn,run]` named `x(worn,run)` and `gen` named `_gen`."""
    import pyomo.environ  # noqa: F401  (registers the writers)

    from mdplp.problem.pyomo_reader import active_objective

    objective = active_objective(problem.model)
    fresh = Names(r"[^A-Za-z0-9_(),.]")
    names: dict[int, str] = {}

    def labeler(component: Any) -> str:
        if id(component) not in names:
            text = component.name.replace("[", "(").replace("]", ")").replace("'", "")
            prefix = "_" if _RESERVED.fullmatch(text) else ""
            names[id(component)] = fresh(prefix + text[:_LONGEST_NAME])
        return names[id(component)]

    problem.model.write(str(path), format=format, io_options={"labeler": labeler})
    goal = problem.question.goal.name
    if objective.name == "objective" and goal != problem._asked.goal.name:  # a plug-in set it
        path.write_bytes(_comment(f"The objective is {goal}.", format) + path.read_bytes())


def _comment(text: str, format: str) -> bytes:
    lines = (f"{_COMMENT[format]}{line}\n" for line in textwrap.wrap(text, 100))
    return "".join(lines).encode("ascii", "backslashreplace")
