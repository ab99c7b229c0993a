"""The methods that a user can ask for, and which engine each one runs."""

from dataclasses import dataclass, replace
from typing import Any

from mdplp.chain.average import LongRun
from mdplp.engines.known import iterations, optimise
from mdplp.engines.lp import many_limits, solve_lp
from mdplp.engines.proposal import Proposal
from mdplp.engines.watch import Watch
from mdplp.errors import ModelError
from mdplp.model.labels import Label, suggestion
from mdplp.model.plan import Plan, plan_of
from mdplp.model.policy import Policy
from mdplp.problem.criteria import FiniteHorizon
from mdplp.problem.programme import Programme
from mdplp.results.solution import Iteration

_LP_POINTS = 20_000  # beyond this the simplex method would not end within minutes


@dataclass(frozen=True)
class PolicyIteration:
    """Howard's policy iteration as the `method` of a solve. It fills the solution's `history`.

    Attributes:
        initial: the first policy; by default the one that is best for a single step.
        reference: the state whose relative value is 0; by default the first.
    """

    initial: Any = None
    reference: Label = None


Method = str | PolicyIteration


def named(method: Method) -> Method:
    """Check a method. "policy-iteration" is short for `PolicyIteration()`."""
    if isinstance(method, PolicyIteration) or method in ("auto", "lp"):
        return method
    if method in ("policy-iteration", "policy_iteration"):
        return PolicyIteration()
    hint = suggestion(method, ("auto", "lp", "policy-iteration"))
    raise ModelError(f"unknown method {method!r}. {hint}")


def propose(programme: Programme, method: Method, watch: Watch) -> Proposal:
    """Run the engine that suits the programme and the method."""
    layout = programme.layout
    quadratic = len(programme.limits.products) or len(programme.cost_products)
    if programme.sharing or quadratic or (layout is not None and layout.integer.any()):
        if isinstance(method, PolicyIteration):
            raise ModelError(
                "policy iteration needs a known state and a linear programme: it improves one "
                'state at a time. Use method="auto".'
            )
        from mdplp.engines.hidden import search

        return search(programme, watch)
    within_reach = layout is not None or programme.process.offsets.size <= _LP_POINTS
    if method == "lp" or (method == "auto" and within_reach and many_limits(programme)):
        return solve_lp(programme, watch)
    return optimise(programme, watch)


def iterate(
    programme: Programme, method: PolicyIteration, watch: Watch
) -> tuple[Proposal, tuple[Iteration, ...]]:
    """Run policy iteration and keep its steps, where the programme is a single run of it."""
    process, mdp, layout = programme.process, programme.process.mdp, programme.layout
    plain = not (len(programme.limits) or len(programme.cost_products)) and (
        layout is None or programme.cost.size == layout.y.stop
    )
    if not plain or isinstance(process.criterion, FiniteHorizon):
        if method.initial is not None or method.reference is not None:
            raise ModelError(
                "policy iteration has a single history only with the state known, no limits and "
                "no horizon. Leave out initial= and reference=."
            )
        return propose(programme, method, watch), ()

    reference = 0 if method.reference is None else mdp._states.position(method.reference)
    cost, weights, history = programme.cost[programme.x], _initial(programme, method), []
    plan = Plan(mdp, mdp, ())
    with watch.stoppable():
        for run in iterations(process, cost, weights, watch):
            weights, values = run.weights, run.values(cost)
            level = run.bias(cost) if isinstance(run, LongRun) else values
            values = watch.sign * (values + programme.offset)
            relative = watch.sign * (level - level[reference]) + 0.0
            history.append(
                Iteration(
                    Policy(mdp, weights),
                    float(mdp.start @ values),
                    plan.from_state(values, "value"),
                    plan.from_state(relative, "relative value"),
                )
            )
    if not history:
        watch.give_up()
    proposal = optimise(programme, watch, guess=weights)
    return replace(proposal, method=f"policy iteration ({len(history)} evaluated)"), tuple(history)


def _initial(programme: Programme, method: PolicyIteration) -> Any:
    if method.initial is None:
        return None
    plan = plan_of(programme.process.mdp, method.initial)
    if not (isinstance(plan.policy, Policy) and plan.policy.deterministic and plan.memory == 1):
        raise ModelError(
            "policy iteration starts from one action for each state. Give such a policy."
        )
    return plan.policy.weights
