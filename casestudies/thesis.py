"""The models of P. Altinkeser, "A Markov Decision Process with Unobservable Strength under
Markovian Environment", MSc thesis, Middle East Technical University, 2020.

The defaults are the inputs that give the thesis's results. Where it prints others, they are
`restart=None` (nature's stationary distribution) and `ten_actions(as_printed=True)`.
"""

from functools import lru_cache
from math import sqrt
from typing import Any

from scipy import stats

from mdplp import MDP
from mdplp.reliability import stress_strength

__all__ = ["ten_actions", "three_actions"]


@lru_cache(maxsize=64)  # SciPy takes longer to make one than the builder takes to integrate it
def normal(mean: float, variance: float) -> Any:
    """The thesis's N(mean, variance)."""
    return stats.norm(mean, sqrt(variance))


NATURE = {"G": {"G": 0.7, "B": 0.3}, "B": {"G": 0.4, "B": 0.6}}
EVEN = (0.5, 0.5)

STRESS = {1: normal(5, 10), 2: normal(7, 10), 3: normal(7, 5)}
STRENGTH = {"G": normal(10, 4), "B": normal(8, 4)}
THRESHOLDS = (6, 11)
BANDS = ("L", "M", "H")

# By table: the costs of actions 1, 2 and 3 in each state, and of replacement.
COSTS: dict[str, dict[Any, Any]] = {
    "4.4": {"L": (10, 2, 5), "M": (300, 20, 80), "H": (1000, 60, 100)},
    "4.9": {
        ("G", "L"): (10, 2, 5),
        ("G", "M"): (300, 20, 40),
        ("G", "H"): (1000, 60, 90),
        ("B", "L"): (10, 2, 5),
        ("B", "M"): (600, 50, 80),
        ("B", "H"): (1400, 100, 150),
    },
    "4.11": {
        ("G", "L"): (20, 1, 5),
        ("G", "M"): (30, 5, 12),
        ("G", "H"): (50, 30, 55),
        ("B", "L"): (1000, 50, 250),
        ("B", "M"): (1100, 150, 300),
        ("B", "H"): (2000, 600, 450),
    },
}
REPLACEMENT = {"4.4": 2000, "4.9": 1000, "4.11": 2500}

TEN_COSTS_IN_GOOD = {
    "L1": (0, 10, 10, 10, 10, 10, 10, 10, 10, 10),
    "L2": (500, 385, 280, 205, 155, 115, 80, 50, 30, 20),
    "L3": (700, 560, 420, 300, 230, 170, 120, 75, 45, 30),
    "L4": (1050, 840, 630, 450, 345, 255, 180, 110, 65, 45),
    "L5": (1575, 1260, 945, 675, 520, 375, 270, 165, 100, 68),
    "L6": (2350, 1900, 1400, 1010, 780, 550, 405, 250, 150, 102),
}


def three_actions(
    costs: str = "4.4",
    *,
    replacement: float | None = None,
    new_mean: float = 4,
    restart: Any = EVEN,
    correlation: float = 0,
) -> MDP:
    """The model of Tables 4.1 to 4.3.

    Args:
        costs: the table of costs: "4.4", "4.9" or "4.11".
        replacement: takes the place of that table's cost in "F".
        new_mean: the mean stress on a new unit.
        restart: the distribution of nature for a new unit; None for the stationary one.
        correlation: between stress and strength. The thesis has none.

    Example:
        >>> import mdplp
        >>> from casestudies.thesis import three_actions
        >>> round(mdplp.solve(three_actions()).value, 2)
        326.62
    """
    return stress_strength(
        nature=NATURE,
        stress=STRESS,
        new_stress=normal(new_mean, 2),
        strength=STRENGTH,
        thresholds=THRESHOLDS,
        bands=BANDS,
        cost=COSTS[costs],
        replacement_cost=REPLACEMENT[costs] if replacement is None else replacement,
        restart=restart,
        correlation=correlation,
    )


def ten_actions(*, as_printed: bool = False) -> MDP:
    """The model of Tables 4.14 to 4.18.

    Args:
        as_printed: undo the corrections to the restart and the new unit.

    Example:
        >>> import mdplp
        >>> from casestudies.thesis import ten_actions
        >>> round(mdplp.solve(ten_actions()).value, 2)
        1606.52
    """

    def cost(state: tuple[str, str], action: int) -> float:
        nature, band = state
        return TEN_COSTS_IN_GOOD[band][action - 1] * (20 if nature == "B" and band != "L1" else 1)

    return stress_strength(
        nature=NATURE,
        stress={action: normal(action + 1, 4) for action in range(1, 11)},
        new_stress={"G": normal(3, 2), "B": normal(2 if as_printed else 3, 2)},
        strength={"G": normal(10, 4), "B": normal(7, 4)},
        thresholds=(2, 5, 8, 10, 13),
        bands=TEN_COSTS_IN_GOOD,
        cost=cost,
        replacement_cost=10_000,
        restart=None if as_printed else EVEN,
    )
