import hashlib
import json
import os
import shutil
import subprocess
import sys
from functools import cache, partial
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mdplp import Discounted, ModelError, ModelWarning, solve, sweep
from tests.analysis.models import machine

GRID = {"price": [2, 4, 6, 8]}


class Counted:
    def __init__(self):
        self.asked = []

    def __call__(self, price, **_):
        self.asked.append(price)
        return solve(machine(price))


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "sweep.jsonl"


def test_a_killed_sweep_goes_on_with_nothing_lost_or_repeated(saved):
    script = f"""
import mdplp, sys
from tests.analysis.models import machine

def run(price):
    if price == 6:
        print("waiting", flush=True)
        sys.stdin.read()
    return mdplp.solve(machine(price))

mdplp.sweep(run, {GRID}, checkpoint={str(saved)!r})
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[2], **pipes
    ) as process:
        assert process.stdout.readline() == "waiting\n"
        process.kill()
    run = Counted()
    table = sweep(run, GRID, checkpoint=saved)
    assert run.asked == [6, 8]
    pd.testing.assert_frame_equal(table, sweep(Counted(), GRID), check_exact=True)


@pytest.mark.parametrize(("kept", "again"), [(-1, [8]), (-30, [8]), (20, GRID["price"])])
def test_a_torn_last_line_costs_only_its_point(saved, kept, again):
    whole = sweep(Counted(), GRID, checkpoint=saved)
    content = saved.read_bytes()
    saved.write_bytes(content[:kept])
    run = Counted()
    pd.testing.assert_frame_equal(sweep(run, GRID, checkpoint=saved), whole)
    assert run.asked == again
    assert saved.read_bytes() == content


def stored(name, saved):
    """Copy a stored checkpoint, and give its grid."""
    shutil.copy(Path(__file__).with_name(name), saved)
    others = {"law": stats.norm(5, scale=2), "tag": ("a", {0.5, None}), "rule": Discounted(0.9)}
    return [{"price": price} | others for price in (2, -1, 6)]


@pytest.mark.filterwarnings("error")
def test_a_file_of_version_1_still_opens(saved):
    run = Counted()
    table = sweep(run, stored("checkpoint-1.jsonl", saved), checkpoint=saved)
    assert run.asked == [6]
    assert list(table.value) == pytest.approx([0.4, np.nan, 1], nan_ok=True)
    assert list(table.status) == ["optimal", "failed", "optimal"]
    assert (table.solution[0], table.policy[0], table.down[0]) == ("best", "run", 0.2)
    assert (table.life[0], table.reason[1]) == (4, "ValueError: no such price")


def test_a_file_of_version_1_knows_its_columns_by_name(saved):
    grid = stored("checkpoint-1.jsonl", saved)
    with pytest.raises(ModelError, match="other columns"):
        sweep(Counted(), grid, checkpoint=saved, columns={"twice": lambda s: 2 * s.value})
    table = sweep(Counted(), grid, checkpoint=saved, columns={"life": lambda s: 7})
    assert list(table.life.dropna()) == [4, 7]


def test_a_file_of_version_1_opens_with_a_warning_if_it_cannot_know_its_grid(saved):
    grid = hashlib.sha256(b'[[["f", "max"]]]').hexdigest()
    header = {"format": "mdplp-sweep", "version": 1, "parameters": ["f"], "points": 1, "grid": grid}
    point = {"point": 0, "rows": [{"value": 1, "status": "evaluated"}]}
    saved.write_text(f"{json.dumps(header)}\n{json.dumps(point)}\n")
    with pytest.warns(ModelWarning, match="version 1"):
        assert sweep(lambda f: 2, {"f": [max]}, checkpoint=saved).value[0] == 1


def test_a_file_of_version_2_still_opens(saved):
    grid, run = stored("checkpoint-2.jsonl", saved), Counted()
    table = sweep(run, grid, checkpoint=saved, columns={"again": attrgetter("value")})
    assert run.asked == [6]
    assert list(table.again) == pytest.approx([0.4, np.nan, 1], nan_ok=True)
    assert list(table.status) == ["optimal", "failed", "optimal"]


def times(factor):
    return lambda solution: factor * solution.value


@pytest.mark.parametrize("other", [None, {"a": times(3)}, {"a": times(2), "b": times(2)}])
def test_the_checkpoint_of_other_columns_is_refused(saved, other):
    sweep(Counted(), GRID, checkpoint=saved, columns={"a": times(2)})
    with pytest.raises(ModelError, match="other columns"):
        sweep(Counted(), GRID, checkpoint=saved, columns=other)
    assert sweep(lambda price: 0, GRID, checkpoint=saved, columns={"a": times(2)}).a[3] == 2


@pytest.mark.parametrize(
    "grid",
    [
        {"price": [2, 4, 6]},
        {"price": [2, 4, 6, 8.001]},
        {"price": [4, 2, 6, 8]},
        {"p": [2, 4, 6, 8]},
    ],
)
def test_the_checkpoint_of_another_grid_is_refused_and_left_whole(saved, grid):
    sweep(Counted(), GRID, checkpoint=saved)
    content = saved.read_bytes()
    with pytest.raises(ModelError, match="another grid, with 4 points"):
        sweep(Counted(), grid, checkpoint=saved)
    assert saved.read_bytes() == content


class Crew:
    def __init__(self, size):
        self.size = size


class Shy:
    """It leads back to itself, and neither its public attributes nor its `repr` tell its size."""

    def __init__(self, size):
        self._size, self.own = size, self

    def __repr__(self):
        return "Shy()"


@pytest.mark.parametrize(
    "make",
    [
        stats.expon,
        machine,
        Crew,
        lambda n: np.arange(2000) + (np.arange(2000) == 1000) * n,
        lambda n: pd.Series([n]),
        lambda n: partial(max, n),
        lambda n: {"size": n},
        Shy,
        lambda n: stats.norm(n, 1).cdf,
        lambda n: stats.Normal(mu=n),
        lambda n: stats.rv_histogram(([1, n], [0, 1, 2])),
        lambda n: stats.rv_histogram(([1, n], [0, 1, 2]))(),
        lambda n: stats.rv_discrete(values=([0, int(n)], [0.5, 0.5])),
        lambda n: np.random.default_rng(int(n)),
        lambda n: pd.Series([n, 0], index=["a", "a"]),
        lambda n: machine().replace(discount=1 / (1 + n)),
        lambda n: {"size": n}.get,
        lambda n: lambda x: n * x,
        lambda n: lambda x, scale=n: scale * x,
        lambda n: cache(lambda x: n * x),
        lambda n: (lambda x: x + 1) if n == 1 else (lambda x: x - 1),
        lambda n: eval("lambda xs: [scale * x for x in xs]", {"scale": n}),
    ],
)
def test_objects_as_parameters_are_known_by_their_contents(saved, make):
    sweep(lambda thing: 1, {"thing": [make(1)]}, checkpoint=saved)
    assert sweep(lambda thing: 2, {"thing": [make(1.0)]}, checkpoint=saved).value[0] == 1
    with pytest.raises(ModelError, match="another grid"):
        sweep(lambda thing: 2, {"thing": [make(2)]}, checkpoint=saved)


def test_a_grid_is_the_same_after_use_and_in_another_process(saved):
    script = f"""
import threading
from mdplp import evaluate, solve, sweep
from scipy import stats
from tests.analysis.models import machine

base, lock = solve(machine()), threading.Lock()
laws = [stats.norm(0, 1), stats.rv_histogram(([1, 2], [0, 1, 2])), stats.Normal(mu=1)]
grid = {{"f": [law.mean for law in laws] + [lambda: ("a" in {{"a", "b", "c"}}) + lock.locked()]}}
columns = {{"loss": lambda s: evaluate(s.mdp, base.policy).value - base.value}}

def run(f):
    print("solved")
    return solve(machine(2 + f()))

for value in range(2):  # a global that only shares its name with an attribute
    sweep(run, grid, columns=columns, checkpoint={str(saved)!r})
"""
    for seed, solved in (("1", 4), ("2", 0)):
        options = {"cwd": Path(__file__).parents[2], "env": os.environ | {"PYTHONHASHSEED": seed}}
        printed = subprocess.check_output([sys.executable, "-c", script], **options)
        assert printed.count(b"solved") == solved


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"price,value\n2,0.4\n", "not the checkpoint"),
        (b"\xff\xfe notes", "not the checkpoint"),
        (b'{"format": "mdplp-sweep", "version": 3}\n', "Upgrade"),
    ],
)
def test_other_files_are_refused_and_left_whole(saved, content, message):
    saved.write_bytes(content)
    with pytest.raises(ModelError, match=message):
        sweep(Counted(), GRID, checkpoint=saved)
    assert saved.read_bytes() == content


def test_a_spoiled_line_and_a_bad_path_are_named(saved):
    sweep(Counted(), GRID, checkpoint=saved)
    saved.write_bytes(saved.read_bytes().replace(b'{"point": 1', b"?"))
    with pytest.raises(ModelError, match="line 3"):
        sweep(Counted(), GRID, checkpoint=saved)
    with pytest.raises(ModelError, match="cannot use"):
        sweep(Counted(), GRID, checkpoint=saved.parent)
