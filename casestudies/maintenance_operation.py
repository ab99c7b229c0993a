"""F. Grabski, "Decision problem for a finite states change of semi-Markov process".

A maintenance operation passes through five states, and earns at an hourly rate that depends on
the transition. The total over a fixed number of decisions is maximised.
"""

import mdplp
from casestudies.report import heading, rules, say, table
from mdplp.reliability import Event, semi_markov

STATES = ("waiting", "main stage", "quality control", "technical check", "waiting for reuse")

# By the number of decisions left: the values of states 1 to 5, and the decisions in them.
PRINTED = {
    1: (("-2", "-60.8", "-0.048", "-0.4496", "2.5"), "     "),
    3: (("-62.848", "-62.9266", "-4.0997", "-0.1148", "7.5"), "21222"),
    7: (("-62.4998", "-58.2676", "5.0199", "9.306", "17.5"), "21222"),
}
PRINTED_POLICY = {1: 2, 2: 1, 3: 2, 4: 2, 5: 2}
PRINTED_LAW = ("0", "0.000092", "0.000047", "0.001514", "0.998347")


def model(rework: float = 0.06) -> mdplp.MDP:
    """Times are mean hours. Under decision 2, state 4 goes back to 2 with probability `rework`."""
    stays: dict[int, dict[int, list[Event]]] = {
        1: {1: [Event(2, 0.10, rate=-20)], 2: [Event(2, 0.02, rate=-20)]},
        2: {1: [Event(3, 1.52, rate=-40)], 2: [Event(3, 2.05, rate=-60)]},
        3: {
            1: [Event(2, 0.04, chance=0.08, rate=8), Event(4, 0.04, chance=0.92, rate=-2)],
            2: [Event(2, 0.08, chance=0.02, rate=20), Event(4, 0.08, chance=0.98, rate=-10)],
        },
        4: {
            1: [Event(2, 0.12, chance=0.12, rate=-4), Event(5, 0.12, chance=0.88, rate=-5)],
            2: [
                Event(2, 0.05, chance=rework, rate=-5),
                Event(5, 0.05, chance=1 - rework, rate=-10),
            ],
        },
        5: {1: [Event(5, 0.02, rate=30)], 2: [Event(5, 0.01, rate=50)]},
    }
    return semi_markov(stays, objective="reward", start=1)


def main() -> None:
    heading("A maintenance operation over a finite number of steps (Grabski)", "=")
    mdp = model()
    for steps, (values, decisions) in PRINTED.items():
        best = mdplp.solve(mdp, criterion=mdplp.FiniteHorizon(steps))
        heading(f"Decisions left: {steps} ({best.status})")
        table(
            ["state", "printed value", "computed", "printed decision", "computed"],
            [
                [f"{s} {name}", value, best.values[s], decision, rules(best.policy[0], [s])]
                for s, name, value, decision in zip(
                    mdp.states, STATES, values, decisions, strict=True
                )
            ],
        )
    say("""The printed one-step rewards do not follow from the paper's tables: state 5 earns
        30 x 0.02 = 0.6 or 50 x 0.01 = 0.5, not 1.5 or 2.5. So its values cannot be reproduced.
        The decisions agree in states 1 to 4.""")

    heading("The distribution after 9 steps from state 1, under the printed policy")
    after = [mdplp.evaluate(model(rework), PRINTED_POLICY).law(9) for rework in (0.04, 0.06)]
    table(
        ["state", "printed", "computed with 0.04", "computed with 0.06"],
        zip(mdp.states, PRINTED_LAW, *after, strict=True),
    )
    say("""The paper's last matrix goes from 4 to 2 with probability 0.04, where its table has 0.06.
        The printed distribution follows from the first.""")


if __name__ == "__main__":
    main()
