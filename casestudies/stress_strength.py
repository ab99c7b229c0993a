"""The tables of Altinkeser's thesis on stress and strength, printed beside computed.

SSR is the linear programme with nature known, which Pyomo builds and HiGHS solves. MMSSR adds
that the policy sees the band alone: Ipopt finds policies, and branch and bound proves the best.
"""

from pathlib import Path
from typing import Any

import mdplp
from casestudies import thesis_printed as printed
from casestudies.report import heading, rule, rules, say, table
from casestudies.thesis import ten_actions, three_actions
from formulations import FirstPassage, value_of_information
from mdplp import MDP, Constraint, Minimize, Observability, Solution

GAP = 1e-6


def ssr(mdp: MDP, *parts: Any) -> Solution:
    return mdplp.solve(mdp, *parts, method="lp")


def mmssr(mdp: MDP, *parts: Any, deterministic: bool = False) -> Solution:
    return mdplp.solve(mdp, Observability(deterministic=deterministic), *parts)


def main() -> None:
    heading("Stress and strength under a hidden environment (Altinkeser, 2020)", "=")
    corrections()
    heading("Three actions, Table 4.4 costs: Tables 4.5 to 4.8")
    three_action_tables()
    heading("Three actions, Table 4.11 costs: the value of information")
    information()
    heading("Other objectives (section 4.4.1)")
    other_objectives()
    heading("Ten actions: Tables 4.19 and 4.20")
    ten_action_tables()
    heading("Randomised policies: Tables 4.12, 4.13, 4.21, C.1 and C.2")
    randomised_tables()
    heading("Beyond the thesis")
    risk_limit()
    randomised_optimum()
    records()


def write(folder: Path) -> None:
    """Write the thesis's figures, their data and Table 4.10."""
    from casestudies.stress_strength_figures import write_all

    write_all(folder)


def corrections() -> None:
    say("""SSR knows nature and the band of the last stress. MMSSR sees only the band. A policy
        lists its actions for the bands in Good and then in Bad, or for the bands. "optimal" means
        proved, to a relative gap of 1e-6.""")
    say("""The thesis's results need three corrections to its printed inputs. Computed figures use
        the corrected inputs, but in the rows marked "as printed".""")
    print("""
1. After a replacement nature restarts from (1/2, 1/2), not from the stationary (4/7, 3/7).
2. In Table 4.15 the new unit's stress is N(3, 2) in Good and in Bad, not N(2, 2) in Bad.
3. In Appendix B the actions are those of Table 4.1 and the new unit has mean 8.5; it is not
   actions 2 and 3 that have mean 8.5, with the new unit at 4.""")


def three_action_tables() -> None:
    known, hidden = _optima("4.4", three_actions("4.4"), three_actions("4.4", restart=None))
    _shares(known, "4.5", "4.6")
    _shares(hidden, "4.7", "4.8")


def information() -> None:
    known, hidden = _optima("4.11", three_actions("4.11"), three_actions("4.11", restart=None))
    before, after = known.measures["failure"], hidden.measures["failure"]
    table(
        ["(MMSSR - SSR) / SSR", "printed", "computed"],
        [
            ["value of information", "26.2%", f"{hidden.value / known.value - 1:.4%}"],
            ["gain in failure probability", "", f"{after / before - 1:.4%}"],
        ],
    )


def other_objectives() -> None:
    mdp, rows = three_actions(), []
    for aim, part in {
        "least share of F": Minimize("failure"),
        "longest time from G, L to F": FirstPassage("F", ("G", "L")),
        "longest time from B, L to F": FirstPassage("F", ("B", "L")),
    }.items():
        for name, best in {"SSR": ssr(mdp, part), "MMSSR": mmssr(mdp, part)}.items():
            rows.append([aim, name, f"{best.value:.8f}", best.status, _policy(best, name)])
    table(["objective", "model", "computed", "status", "policy"], rows)


def ten_action_tables() -> None:
    mdp = ten_actions()
    known, hidden = _optima("ten", mdp, ten_actions(as_printed=True))
    theirs = mdplp.evaluate(mdp, printed.TEN_ACTION_POLICY)
    say(f"""The value of information is {hidden.value / known.value - 1:.2%} (printed: 47%). The
        printed MMSSR policy, 1 3 4 1 2 1, is not the best: it costs {theirs.value:.6f}. The
        printed cost is below what any policy attains on exact integrals, for the proved bound is
        {hidden.bound:.4f}.""")
    _shares(known, "4.19", "4.19")
    _shares(hidden, "4.20", "4.20")


def randomised_tables() -> None:
    say("""These minimise ad hoc weights on x. Many policies reach the optimum, so a solver need
        not return the printed one. Each table evaluates the printed policy instead. Tables 4.12
        and 4.13 have the inputs of Appendix B, with the third correction.""")
    models = {3: three_actions(new_mean=8.5), 10: ten_actions()}
    for number, case in printed.RANDOMISED.items():
        mdp = models[case.actions]
        best = mmssr(mdp, Minimize(case.objective))
        theirs = mdplp.evaluate(mdp, case.policy)
        say(f"""Table {number}: the optimum is {best.value:z.6f} ({best.status}), and the printed
            policy attains {theirs.level(case.objective):z.6f}. That policy is
            {rules(case.policy, case.weights)}.""")
        table(
            ["state", "printed share", "computed"],
            zip(mdp.states, case.shares.split(), theirs.stationary, strict=True),
        )


def risk_limit() -> None:
    safe = ssr(three_actions(), Constraint("failure", upper=0.135))
    say(f"""A limit on risk. With Table 4.4 costs and a share of F of at most 0.135, SSR costs
        {safe.value:.6f} ({safe.status}), and the limit's shadow price is
        {safe.shadow_prices["failure"]:.6f}. The policy is {_policy(safe, "SSR")}.""")


def randomised_optimum() -> None:
    say("""A randomised optimum. The thesis met none under a cost objective. With Table 4.9 costs
        and a replacement cost of 3000, MMSSR has one:""")
    mdp = three_actions("4.9", replacement=3000)
    found = {"randomised": mmssr(mdp), "deterministic": mmssr(mdp, deterministic=True)}
    table(
        ["policies", "cost", "status", "policy"],
        [[name, best.value, best.status, _policy(best, "MMSSR")] for name, best in found.items()],
    )


def records() -> None:
    say("""Records. MMSSR forgets all but the last band. The optimum over all histories may use
        every earlier band and action, and its bound holds for every such policy.""")
    models = {"Table 4.4": three_actions("4.4"), "Table 4.11": three_actions("4.11")}
    rows, best_of_all = [], []
    for name, mdp in (models | {"ten actions": ten_actions()}).items():
        worth = value_of_information(mdp, memory="all")
        best, hidden = worth.remembering, worth.hidden
        assert best is not None and isinstance(best.policy, mdplp.Controller)
        costs = worth.informed.value, hidden.value, best.value, best.bound
        rows.append([name, *costs, best.status, str(len(best.policy)), f"{worth.recovered:.1%}"])
        if hidden.value - best.bound <= GAP * hidden.value:
            best_of_all.append(name)
    table(["costs", "SSR", "MMSSR", "all histories", "bound", "status", "nodes", "won back"], rows)
    for name in best_of_all:
        say(f"With the costs of {name}, the memoryless policy is proved the best of all.")


def _optima(costs: str, corrected: MDP, as_printed: MDP) -> tuple[Solution, Solution]:
    """Print both models' optima under both readings, and return those of the corrected one."""
    known, hidden = ssr(corrected), mmssr(corrected)
    rows = [
        ("SSR", "corrected", printed.OPTIMA[costs][0], known),
        ("MMSSR", "corrected", printed.OPTIMA[costs][1], hidden),
        ("SSR", "as printed", "", ssr(as_printed)),
        ("MMSSR", "as printed", "", mmssr(as_printed)),
    ]
    table(
        ["model", "inputs", "printed cost", "computed", "status", "policy"],
        [[name, *row, best.value, best.status, _policy(best, name)] for name, *row, best in rows],
    )
    return known, hidden


def _shares(best: Solution, shares: str, policy: str) -> None:
    """Print the table of shares with this number, and the policy of that one."""
    say(f"Table {shares}" + ("" if policy == shares else f" (shares) and Table {policy} (policy)"))
    actions: Any = best.policy
    table(
        ["state", "printed share", "computed", "action"],
        [
            [state, share, best.stationary[state], rule(actions[state])]
            for state, share in zip(best.mdp.states, printed.SHARES[shares].split(), strict=True)
        ],
    )


def _policy(best: Solution, model: str) -> str:
    """The actions in the working states for SSR, and in one nature's for MMSSR."""
    natures = "GB" if model == "SSR" else "G"
    return rules(best.policy, [state for state in best.mdp.states[:-1] if state[0] in natures])
