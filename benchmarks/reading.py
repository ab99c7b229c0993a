"""Time the reading of large files: `python -m benchmarks.reading [TRANSITIONS [FORMAT ...]]`.

The model has 4 actions in each state, and 5 random next states for each. Each file is read in a
process of its own, so that the peak memory is the reader's.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from mdplp import MDP, read, write

ACTIONS, BRANCHES = 4, 5


def write_model(transitions: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    states = transitions // (ACTIONS * BRANCHES)
    pairs = states * ACTIONS
    targets = rng.integers(1, states // BRANCHES, (pairs, BRANCHES)).cumsum(axis=1)
    probabilities = rng.dirichlet(np.ones(BRANCHES), pairs)
    ends = np.arange(pairs + 1) * BRANCHES
    P = sp.csr_array((probabilities.ravel(), targets.ravel(), ends), (pairs, states))
    write(MDP.from_pairs(*np.divmod(np.arange(pairs), ACTIONS), P, cost=rng.random(pairs)), path)


def time_reading(path: Path) -> None:
    began = time.process_time()
    mdp = read(path)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{path.suffix} {mdp.transitions.nnz:,} transitions: {seconds:.1f} s, {peak >> 10} MiB")


def main(transitions: str = "1000000", *formats: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for format in formats or ("csv", "drn"):
            path = Path(folder, f"model.{format}")
            for job, arguments in (
                (write_model, (int(transitions), path)),
                (time_reading, (path,)),
            ):
                process = multiprocessing.get_context("spawn").Process(target=job, args=arguments)
                process.start()
                process.join()


if __name__ == "__main__":
    main(*sys.argv[1:])
