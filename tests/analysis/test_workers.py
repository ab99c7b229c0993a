import importlib
import os
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest

from mdplp import ModelWarning, solve, sweep
from mdplp.analysis import workers
from tests.analysis.models import machine

GRID = {"price": range(1, 9)}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def local_run():
    """A function that, like one in a notebook, cannot be imported by a worker."""
    mdp = machine()
    return lambda price: solve(mdp.replace(cost=[0, 1, price]))


def test_several_cores_give_the_same_table():
    run = local_run()
    pd.testing.assert_frame_equal(sweep(run, GRID, jobs=2), sweep(run, GRID))
    assert os.getpid() not in set(sweep(lambda price: os.getpid(), GRID, jobs=2).value)


def test_a_point_that_ends_its_process_is_a_failed_row():
    table = sweep(lambda price: os._exit(1) if price == 3 else price, GRID, jobs=2)
    assert list(table.price[table.status == "failed"]) == [3]
    assert "died" in table.reason[2]
    assert list(table.value.dropna()) == [1, 2, 4, 5, 6, 7, 8]


def test_workers_have_the_code_and_the_folder_of_now(tmp_path, monkeypatch):
    def edit(expression):
        source = f"from pathlib import Path\ndef run(price): return {expression}\n"
        (tmp_path / "edited_model.py").write_text(source)

    monkeypatch.syspath_prepend(tmp_path)
    edit("price")
    module = importlib.import_module("edited_model")
    assert list(sweep(module.run, {"price": [1, 2]}, jobs=2).value) == [1, 2]
    edit("price * int(Path('factor').read_text())")
    (tmp_path / "factor").write_text("10")
    monkeypatch.chdir(tmp_path)
    importlib.reload(module)
    assert list(sweep(module.run, {"price": [1, 2]}, jobs=2).value) == [10, 20]
    del sys.modules["edited_model"]


def test_a_cluster_gives_the_same_table_and_checkpoint(client, tmp_path):
    run, saved = local_run(), tmp_path / "saved"
    expected = sweep(run, GRID)
    pd.testing.assert_frame_equal(sweep(run, GRID, client=client, checkpoint=saved), expected)
    resumed = sweep(lambda price: 1 / 0, GRID, client=client, checkpoint=saved)
    pd.testing.assert_frame_equal(resumed, expected)


def test_a_cluster_loses_nothing_with_a_worker(client, tmp_path):
    run, killed = local_run(), Path(tmp_path / "killed")

    def dying_once(price):
        if price == 4 and not killed.exists():
            killed.touch()
            os._exit(1)
        return run(price)

    pd.testing.assert_frame_equal(sweep(dying_once, GRID, client=client), sweep(run, GRID))
    assert killed.exists()


def test_a_point_that_ends_every_worker_is_a_failed_row(client):
    def dying(price):
        if price == 2:
            time.sleep(0.2)
            os._exit(1)
        return price

    client.wait_for_workers(2)
    table = sweep(dying, {"price": [1, 2]}, client=client)
    assert list(table.status) == ["evaluated", "failed"]


def test_the_points_that_share_a_lost_worker_are_not_blamed(tmp_path):
    distributed = pytest.importorskip("distributed")
    crashed = tmp_path / "crashed"

    def dying(price):
        if price == 3:
            crashed.touch()
            os._exit(1)
        if not crashed.exists():
            time.sleep(0.2)  # so as to be under way at the crash
        return price

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        table = sweep(dying, {"price": [1, 2, 3, 4, 5]}, client=client)
    assert list(table.price[table.status == "failed"]) == [3]
    assert list(table.value.dropna()) == [1, 2, 4, 5]


def test_a_cluster_with_no_worker_is_warned_of_and_waited_for(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_PATIENCE", 0.2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    grid, saved = {"price": [1, 2]}, tmp_path / "saved"
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", ModelWarning)
        with pytest.raises(ModelWarning, match="no worker"):
            sweep(lambda price: price, grid, client=client, checkpoint=saved)
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = lambda message, kind, *_: kind is ModelWarning and cluster.scale(1)
        table = sweep(lambda price: price, grid, client=client, checkpoint=saved)
    assert list(table.value) == [1, 2]
