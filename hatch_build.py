"""Hatchling's hook for the dependencies: Ipopt is one only where pip can install it.

Environment markers cannot tell musl or an old glibc from other Linux, nor see conda's own cyipopt.
pip builds mdplp with the Python that it installs into, so that Python is asked.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.tags import Tag, parse_tag, sys_tags


def takes_ipopt(wheels: Iterable[str], supported: Iterable[Tag], prefix: Path) -> bool:
    """Whether one of these wheels fits, and would not overwrite a cyipopt that conda put there."""
    published = {tag for wheel in wheels for tag in parse_tag(wheel)}
    from_conda = any(prefix.glob("conda-meta/cyipopt-*.json"))
    return not published.isdisjoint(supported) and not from_conda


class Dependencies(MetadataHookInterface):
    """Reads its lists from `[tool.hatch.metadata.hooks.custom]` in pyproject.toml."""

    def update(self, metadata: dict[str, Any]) -> None:
        dependencies = list(self.config["dependencies"])
        if takes_ipopt(self.config["ipopt-wheels"], sys_tags(), Path(sys.prefix)):
            dependencies.append(self.config["ipopt"])
        metadata["dependencies"] = dependencies
