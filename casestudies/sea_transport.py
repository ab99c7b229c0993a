"""F. Grabski, "Semi-Markov decision process as a safety and reliability model of a sea transport
operation".

Four stages follow in a cycle (states 1 to 4). The duration of stage i races a disturbance, which
leads to state i + 4. There the disturbed stage's duration races a failure, state 9, after which
the ship starts again in 1. The paper gives no numbers: those here are illustrative, in hours and
thousands of a currency.
"""

from math import exp
from typing import Any, NamedTuple

from scipy import stats

import mdplp
from casestudies.report import heading, rules, say, table
from mdplp.reliability import Event, competing_risks


class Way(NamedTuple):
    """What a decision sets."""

    duration: Any  # a distribution, or a fixed number of hours
    hazard: float  # disturbances an hour, or failures an hour in a disturbed stage
    rate: float  # earned an hour


STAGES = ("port A", "cruise", "port B", "cruise back")
FREIGHT = (0, 420, 0, 300)  # earned at the end of each stage
FAILED, DAMAGE = 9, -900

PORT = {"normal": Way(stats.gamma(9, scale=4), 0.001, -0.5), "fast": Way(24, 0.003, -0.9)}
CRUISE = {
    "normal": Way(stats.gamma(100, scale=1.5), 0.0008, -1.0),
    "fast": Way(stats.gamma(100, scale=1.2), 0.002, -1.4),
}
DISTURBED_PORT = {
    "normal": Way(stats.expon(scale=30), 0.0005, -0.8),
    "fast": Way(stats.expon(scale=15), 0.002, -1.5),
}
DISTURBED_CRUISE = {
    "normal": Way(stats.weibull_min(3, scale=130), 0.0004, -1.2),
    "fast": Way(stats.lognorm(0.3, scale=80), 0.002, -1.6),
}
REPAIR = {
    "normal": Event(1, stats.lognorm(0.5, scale=400), rate=-0.6),
    "fast": Event(1, stats.lognorm(0.5, scale=200), rate=-1.5, bonus=-40),
}


def model() -> mdplp.MDP:
    def race(stage: int, way: Way, mishap: int) -> list[Event]:
        failed = mishap == FAILED
        return [
            Event(stage % 4 + 1, way.duration, rate=way.rate, bonus=FREIGHT[stage - 1]),
            Event(
                mishap,
                stats.expon(scale=1 / way.hazard),
                rate=way.rate,
                bonus=DAMAGE * failed,
                measures={"failures": failed},
            ),
        ]

    stays: dict[int, dict[str, Any]] = {}
    for stage, ways in enumerate([PORT, CRUISE] * 2, 1):
        stays[stage] = {name: race(stage, way, stage + 4) for name, way in ways.items()}
    for stage, ways in enumerate([DISTURBED_PORT, DISTURBED_CRUISE] * 2, 1):
        stays[stage + 4] = {name: race(stage, way, FAILED) for name, way in ways.items()}
    return competing_risks(stays | {FAILED: REPAIR}, objective="reward", start=1)


def main() -> None:
    heading("Sea transport (Grabski)", "=")
    mdp = model()
    say("""The paper gives a model and no numbers, so nothing printed can be compared. All inputs
        here are illustrative. A duration with distribution F beats a hazard h with probability p,
        the integral of exp(-h t) dF(t), and the stay lasts (1 - p) / h hours in the mean.""")
    rows = []
    for name, state, action, way, exact in [
        ("fixed", 1, "fast", PORT, exp(-0.003 * 24)),
        ("gamma", 2, "normal", CRUISE, (1 + 0.0008 * 1.5) ** -100),
        ("exponential", 5, "normal", DISTURBED_PORT, 1 / (1 + 0.0005 * 30)),
    ]:
        pair = mdp.pairs.index((state, action))
        finish = mdp.transitions[pair, mdp.states.index(state % 4 + 1)]
        hours = mdp.weights(mdplp.TimeIn(state))[pair]
        rows.append([name, (state, action), exact, finish, (1 - exact) / way[action].hazard, hours])
    table(
        ["duration", "state", "p, closed form", "computed", "hours, closed form", "computed"],
        rows,
        9,
    )

    heading("The best decisions")
    voyage = mdplp.solve(mdp, criterion=mdplp.FiniteHorizon(12))
    service = mdplp.solve(mdp)
    names = [*STAGES, *(f"{stage}, disturbed" for stage in STAGES), "failure"]
    table(
        ["state", "reward of 12 decisions", "first of them", "in the long run", "share of time"],
        [
            [
                f"{s} {name}",
                voyage.values[s],
                rules(voyage.policy[0], [s]),
                rules(service.policy, [s]),
                service.stationary[s],
            ]
            for s, name in zip(mdp.states, names, strict=True)
        ],
        4,
    )
    say(f"""The paper's criterion, the reward of a fixed number of decisions ({voyage.status}),
        gives no credit for saving time. The reward an hour in the long run does: its best is
        {service.value:.6f} ({service.status}), with a failure every
        {1 / service.measures["failures"]:,.0f} hours.""")


if __name__ == "__main__":
    main()
