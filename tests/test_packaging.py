"""Ipopt is a dependency exactly where pip can install it."""

import tomllib
from pathlib import Path

import pytest
from packaging.tags import cpython_tags

pytest.importorskip("hatchling")

import hatch_build

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
CONFIG = PROJECT["tool"]["hatch"]["metadata"]["hooks"]["custom"]


@pytest.fixture
def requires_ipopt(monkeypatch, tmp_path):
    def ask(minor, platform, abi=""):
        tags = cpython_tags((3, minor), [f"cp3{minor}{abi}"], [platform])
        monkeypatch.setattr(hatch_build, "sys_tags", lambda: tags)
        monkeypatch.setattr(hatch_build.sys, "prefix", str(tmp_path))
        metadata = {}
        hatch_build.Dependencies(str(ROOT), CONFIG).update(metadata)
        assert any(name.startswith("highspy") for name in metadata["dependencies"])
        return any("ipopt" in name for name in metadata["dependencies"])

    return ask


def test_ipopt_is_required_where_it_has_a_wheel(requires_ipopt):
    assert requires_ipopt(11, "manylinux_2_27_x86_64")
    assert requires_ipopt(12, "macosx_11_0_arm64")
    assert requires_ipopt(13, "win_amd64")


def test_ipopt_is_left_out_elsewhere(requires_ipopt):
    assert not requires_ipopt(14, "manylinux_2_27_x86_64")
    assert not requires_ipopt(13, "manylinux_2_27_x86_64", abi="t")
    assert not requires_ipopt(12, "musllinux_1_2_x86_64")
    assert not requires_ipopt(12, "manylinux_2_17_x86_64")
    assert not requires_ipopt(12, "macosx_11_0_x86_64")


def test_condas_cyipopt_is_not_overwritten(requires_ipopt, tmp_path):
    (tmp_path / "conda-meta").mkdir()
    (tmp_path / "conda-meta" / "cyipopt-1.6.1-py312_0.json").touch()
    assert not requires_ipopt(12, "manylinux_2_27_x86_64")
