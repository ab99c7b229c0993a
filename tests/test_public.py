"""What a release promises, and the shape of the code behind it.

`python -m tests.test_public > tests/public.txt` lists the interface anew. Once released, a line
there may gain optional arguments, and must never go.
"""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import mdplp
from mdplp.cli.arguments import parser

ROOT = Path(__file__).parents[1]
MODULES = ["mdplp", "mdplp.plot", "mdplp.reliability", "formulations", "casestudies.thesis"]
RESULTS_ONLY = {"Evaluation", "Solution", "Passage", "Simulation", "MDP"}  # never built by hand
LAYERS = [
    "errors progress deadline",
    "numerics",
    "core",
    "markov",
    "solvers",
    "labels faults",
    "tables",
    "model",
    "problem",
    "results",
    "api",
    "analysis io reliability",
    "plot",
    "__init__",
    "cli",
    "__main__",
]


def public():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def members(kind):
    """The public methods, properties and fields of a class, with None for a field."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.split(".")[0] in ("mdplp", "formulations"):
            found |= dict.fromkeys(inspect.get_annotations(base))
            for name, member in vars(base).items():
                if isinstance(member, property | cached_property):
                    found[name] = member
                elif isinstance(member, classmethod) or inspect.isfunction(member):
                    found[name] = getattr(kind, name)
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def signature(function):
    if not callable(function):
        return ""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def interface():
    for name, thing in public():
        made = name.rpartition(".")[2] in RESULTS_ONLY or thing in (
            mdplp.MdplpError,
            mdplp.SolveError,
            mdplp.ModelWarning,
        )
        yield name + ("" if made else signature(thing))
        if inspect.isclass(thing):
            yield from (f"{name}.{key}{signature(each)}" for key, each in members(thing).items())
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            yield f"$ mdplp {name} {' '.join(action.option_strings) or action.dest}"


def test_the_interface_is_the_pinned_one():
    assert list(interface()) == (ROOT / "tests/public.txt").read_text().splitlines()


@pytest.mark.parametrize(("name", "thing"), list(public()), ids=[name for name, _ in public()])
def test_every_public_name_is_explained(name, thing):
    text = inspect.getdoc(thing)
    assert text and not text.startswith(f"{thing.__name__}(")  # a dataclass's stand-in
    for key, member in members(thing).items() if inspect.isclass(thing) else ():
        if member is not None:
            assert inspect.getdoc(member), key
        elif dataclasses.is_dataclass(thing):
            assert any(re.search(rf"\b{key}\b", base.__doc__ or "") for base in thing.__mro__), key


def imports(path):
    """What a file imports when it runs, as (module, names)."""
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield node.module, [alias.name for alias in node.names]
        elif isinstance(node, ast.Import):
            yield from ((alias.name, []) for alias in node.names)


def test_imports_point_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer.split()}
    for path in (ROOT / "mdplp").rglob("*.py"):
        own = path.relative_to(ROOT / "mdplp").parts[0].removesuffix(".py")
        for module, names in imports(path):
            package, *inner = module.split(".")
            assert package not in ("formulations", "casestudies", "benchmarks"), path
            if package == "mdplp":
                for used in inner[:1] or [n if n in rank else "__init__" for n in names or [""]]:
                    assert used == own or rank[used] < rank[own] or rank[own] == 0, (
                        path,
                        used,
                    )


@pytest.mark.parametrize("folder", ["formulations", "casestudies", "benchmarks"])
def test_other_packages_use_only_public_names(folder):
    for path in (ROOT / folder).rglob("*.py"):
        assert not re.findall(r"\b(?!self\b|cls\b)\w+\._[a-z]\w*", path.read_text("utf-8")), path
        for module, _ in imports(path):
            assert not module.startswith("mdplp.") or module in MODULES, path


def test_a_plain_solve_loads_nothing_heavy():
    code = (
        "import sys, mdplp; mdplp.solve(mdplp.read(mdplp.example('pump')));"
        "print({'pyomo', 'matplotlib', 'scipy.stats', 'cyipopt'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert run.stdout.strip() == "set()", run.stderr


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in interface())
