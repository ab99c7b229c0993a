"""Two questions that Altinkeser's thesis leaves open, on its three-action model.

What if stress and strength are correlated? And what if nature can be inspected, at a price?
The model and the Table 4.11 costs are the thesis's. Correlations, inspections and prices are ours.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import mdplp
from casestudies.report import heading, rule, say, table
from casestudies.thesis import BANDS, three_actions
from formulations import value_of_information
from mdplp.reliability import Inspection, break_even_price, with_inspections

CORRELATIONS = (-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9)
PRICES = (0, 25, 50, 75, 85, 100, 125, 145, 200)
ACCURACY = 0.85  # the probability that a quick inspection names nature rightly
MENU = ((100, 20), (100, 60), (140, 90), (250, 100))  # prices of a full and a quick inspection


def nature(state: Any) -> str | None:
    return None if state == "F" else state[0]


def guess(state: Any) -> dict[str, float] | None:
    if state == "F":
        return None
    return {k: ACCURACY if k == state[0] else 1 - ACCURACY for k in ("G", "B")}


LEVELS = (Inspection("full", nature), Inspection("quick", guess))


def inspected(*inspections: Inspection) -> mdplp.Solution:
    return mdplp.solve(with_inspections(three_actions("4.11"), *inspections), mdplp.Observability())


@cache
def by_correlation() -> pd.DataFrame:
    rows = []
    for correlation in CORRELATIONS:
        worth = value_of_information(three_actions("4.11", correlation=correlation))
        rows.append(
            {
                "correlation": correlation,
                "SSR cost": worth.informed.value,
                "MMSSR cost": worth.hidden.value,
                "SSR failure": worth.informed.measures["failure"],
                "MMSSR failure": worth.hidden.measures["failure"],
                "information %": 100 * worth.relative,
                "status": worth.status,
            }
        )
    return pd.DataFrame(rows)


@cache
def highest_price(level: Inspection) -> float:
    return break_even_price(three_actions("4.11"), level)


@cache
def by_price(level: Inspection) -> pd.DataFrame:
    """The optimum with one level on offer, at some round prices and at the break-even one."""
    worth, rows = value_of_information(three_actions("4.11")), []
    for price in sorted([*PRICES, highest_price(level)]):
        best = inspected(replace(level, price=price))
        rows.append(
            {
                "price": float(price),
                "cost": best.value,
                "recovered %": 100 * (worth.hidden.value - best.value) / worth.absolute,
                "failure": best.measures["failure"],
                "inspections": best.measures[level.name],
                "inspect in": " ".join(b for b in BANDS if _inspects(best, b)) or "none",
                "status": best.status,
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    heading("Correlated stress and strength, and inspection as a decision", "=")
    say("""The model is the thesis's three-action one, with its Table 4.11 costs and the corrected
        restart distribution. The correlations, the inspections, their accuracy and their prices are
        ours and not the thesis's. "failure" is the share of periods in F.""")
    heading("Correlation")
    _show(by_correlation(), {"correlation": 1, "information %": 2})
    say("""The row of zero correlation is the thesis's, which prints 465.7, 587.8 and 26.2%. A
        positive correlation means that high stress tends to meet high strength.""")

    heading("Inspection")
    say(f"""Having seen the band, the operator may pay to learn nature before choosing that
        period's action. A full inspection is always right, and a quick one with probability
        {ACCURACY}. "recovered" is the part of the 26.2% value of information that is won back, net
        of the price, and "inspections" is the share of periods with one.""")
    for level in LEVELS:
        say(f"A {level.name} inspection pays at any price below {highest_price(level):.6f}.")
        _show(by_price(level), {"price": 2, "recovered %": 2})
    say("""A free full inspection gives SSR's cost, and one that is too dear gives MMSSR's. At the
        break-even price, inspecting and not inspecting tie.""")

    heading("Both on offer")
    for prices in MENU:
        best = inspected(*(replace(x, price=p) for x, p in zip(LEVELS, prices, strict=True)))
        say(f"Full at {prices[0]} and quick at {prices[1]}: cost {best.value:.6f} ({best.status})")
        for band in BANDS:
            print(f"  in band {band}: {rule(_in_band(best, band))}")


def write(folder: Path) -> None:
    """Write inspection.png, and its data as CSV."""
    from matplotlib.figure import Figure

    correlated = by_correlation()
    priced = {level.name: by_price(level) for level in LEVELS}
    correlated.to_csv(folder / "inspection-correlation.csv", index=False)
    both = pd.concat(priced, names=["inspection"]).droplevel(1)
    both.to_csv(folder / "inspection-price.csv")

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    cost, failure, recovered = figure.subplots(1, 3)
    styles = ["o-", "s--"], ["#0072B2", "#D55E00"]  # also told apart by dash and marker
    for model, what, look, colour in zip(
        ("SSR", "MMSSR"), ("known", "hidden"), *styles, strict=True
    ):
        for ax, column in ((cost, f"{model} cost"), (failure, f"{model} failure")):
            label = f"{model}: nature {what}"
            ax.plot(correlated["correlation"], correlated[column], look, color=colour, label=label)
    for level, look, colour in zip(LEVELS, *styles, strict=True):
        frame, label = by_price(level), f"{level.name}: pays below {highest_price(level):.1f}"
        recovered.plot(frame["price"], frame["recovered %"], look, color=colour, label=label)
    across = "correlation of stress and strength"
    cost.set(title="Optimal cost", xlabel=across, ylabel="average cost a period")
    failure.set(title="Failure under that policy", xlabel=across, ylabel="share of periods in F")
    recovered.set(
        title="Inspection, at zero correlation",
        xlabel="price of one inspection",
        ylabel="value of information recovered (%)",
    )
    for ax in figure.axes:
        ax.grid(alpha=0.3)
        ax.legend()
    figure.savefig(folder / "inspection.png", dpi=150)


def _in_band(best: mdplp.Solution, band: str) -> dict[Any, float]:
    policy: Any = best.policy
    return policy["G", band]


def _inspects(best: mdplp.Solution, band: str) -> bool:
    return any(isinstance(action, tuple) for action in _in_band(best, band))


def _show(frame: pd.DataFrame, digits: dict[str, int]) -> None:
    short = {name: frame[name].map(f"{{:z.{n}f}}".format) for name, n in digits.items()}
    table(list(frame), frame.assign(**short).itertuples(index=False))


if __name__ == "__main__":
    main()
