"""Time mdplp beside its peers on random costs, which make local traps on lines and grids."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from benchmarks import families
from benchmarks.tasks import Task
from benchmarks.timing import Run, timed

MODELS = (
    ("wear", 10**5, "by pair"),
    ("wear", 10**5, "times noise"),
    ("line", 10**5, "by pair"),
    ("line", 10**5, "by state"),
    ("tandem", 316, "by pair"),
    ("maze", 316, "its own"),
    ("maze", 316, "by pair"),
    ("current", 316, "its own"),
)
_PEERS = ("Storm", "mdpsolver", "HiGHS")
_OWN_LIMIT = 120.0  # seconds
_PATIENCE = 3  # a peer is stopped after so many times mdplp's time
_CLOSE = 1e-5  # a peer's value further than this from the proved one is marked


@dataclass(frozen=True)
class RandomCosts(Task):
    """A family whose costs are drawn from a seed."""

    costs: str = "by pair"

    @cached_property
    def arrays(self) -> tuple[int, sp.csr_array, np.ndarray]:
        family, rng = getattr(families, self.family), np.random.default_rng(self.seed)
        if self.costs == "its own":
            return family(self.size, seed=self.seed)
        actions, moves, cost = family(self.size)
        if self.costs == "times noise":
            return actions, moves, cost * rng.uniform(0.5, 1.5, cost.size)
        copies = actions if self.costs == "by state" else 1
        return actions, moves, rng.random(cost.size // copies).repeat(copies)


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 1 if mdplp proves no optimum somewhere."""
    parser = argparse.ArgumentParser("python -m benchmarks.traps", description=__doc__)
    parser.add_argument("families", nargs="*", help="all by default")
    parser.add_argument("--seeds", nargs="+", type=int, default=[3])
    options = parser.parse_args(argv)
    _print("Model", "Costs", "Seed", "Optimum", "mdplp", *_PEERS)
    print("|---" * 8 + "|")
    proved = True
    for family, size, costs in MODELS:
        for seed in options.seeds if family in (options.families or [family]) else ():
            task = RandomCosts(family, size, costs=costs, seed=seed)
            own = timed("mdplp", task, _OWN_LIMIT)
            proved &= own.finished
            peers = [timed(peer, task, _PATIENCE * own.seconds) for peer in _PEERS if own.finished]
            cells = [_cell(run, own.value) for run in (own, *peers)]
            _print(task, costs, seed, f"{own.value:.9g}", *cells)
    return 0 if proved else 1


def _print(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _cell(run: Run, optimum: float) -> str:
    if not run.finished:
        return f"failed: {run.error}" if run.error else f"over {run.seconds:.1f} s"
    miss = abs(run.value / optimum - 1)
    return f"{run.seconds:.2f} s" + (f", off by {miss:.0e}" if miss > _CLOSE else "")


if __name__ == "__main__":
    raise SystemExit(main())
