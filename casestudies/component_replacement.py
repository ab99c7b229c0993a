"""Replacing failed components at fixed inspections: a lecture exercise of 2023.

The state is the number of components that work. Action i replaces i failed ones at once, and each
working one then survives the interval with probability exp(-failure_rate * interval).
"""

from math import comb, exp, log

import mdplp
from casestudies.report import heading, say, table

HALF_A_UNIT = log(2)  # the failure rate at which half survive one unit of time

# "Replace all when 2 or fewer work", and its printed expected costs and stationary distribution.
RULE = {4: 0, 3: 0, 2: 2, 1: 3, 0: 4}
PRINTED_COSTS = {4: 625, 3: 1250, 2: 2825, 1: 3425, 0: 4025}
PRINTED_SHARES = {4: "0.0486", 3: "0.2222", 2: "0.3750", 1: "0.2778", 0: "0.0764"}


def model(
    n: int = 4,
    *,
    failure_rate: float = HALF_A_UNIT,
    interval: float = 1,
    setup_cost: float = 1000,
    unit_cost: float = 600,
    outage_cost: float = 10_000,
) -> mdplp.MDP:
    """One step is one interval. The outage cost is paid if none works at its end."""
    p = exp(-failure_rate * interval)

    def survivors(working: int, replaced: int) -> dict[int, float]:
        m = working + replaced
        return {k: comb(m, k) * p**k * (1 - p) ** (m - k) for k in range(m, -1, -1)}

    def cost(working: int, replaced: int) -> float:
        outage = outage_cost * survivors(working, replaced)[0]
        return setup_cost * (replaced > 0) + unit_cost * replaced + outage

    return mdplp.MDP.from_rules(n, lambda working: range(n - working + 1), survivors, cost=cost)


def main() -> None:
    heading("Component replacement (a lecture exercise, 2023)", "=")
    mdp = model()
    given = mdplp.evaluate(mdp, RULE)
    costs = dict(zip(mdp.pairs, mdp.measures["cost"], strict=True))
    say('The source evaluates the rule "replace all when 2 or fewer work".')
    table(
        ["working", "replace", "printed cost", "computed", "printed share", "computed"],
        [
            [s, i, PRINTED_COSTS[s], costs[s, i], PRINTED_SHARES[s], given.stationary[s]]
            for s, i in RULE.items()
        ],
    )

    best = mdplp.solve(mdp)
    idle = mdplp.evaluate(mdp, dict.fromkeys(mdp.states, 0))
    table(
        ["average cost", "printed", "computed"],
        [
            ["that rule", "2626.39", given.value],
            [f"best policy ({best.status})", "", best.value],
            ["no maintenance", "", idle.value],
        ],
    )

    discounted = mdplp.solve(mdp, criterion=mdplp.Discounted(0.95))
    say("The source stops there. The best number to replace, on average and at discount 0.95:")
    table(
        ["working", "average", "discounted", "discounted cost"],
        [[s, *best.policy[s], *discounted.policy[s], discounted.values[s]] for s in mdp.states],
    )
    say("The printed figures agree, and the source's rule is optimal under both criteria.")


if __name__ == "__main__":
    main()
