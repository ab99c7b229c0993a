"""The methods that a user can ask for, and which engine each one runs."""

from dataclasses import dataclass, replace
from typing import Any

from mdplp.core.monitor import Monitor
from mdplp.core.result import SolverResult
from mdplp.core.standard_form import StandardForm
from mdplp.errors import ModelError
from mdplp.markov.stationary import AverageEvaluation
from mdplp.model.labels import Label, suggestion
from mdplp.model.plan import Plan, plan_of
from mdplp.model.policy import Policy
from mdplp.problem.criteria import FiniteHorizon
from mdplp.results.solution import Iteration
from mdplp.solvers.cmdp.simplex import many_limits, solve_lp
from mdplp.solvers.cmdp.solver import optimise
from mdplp.solvers.mdp.howard import iterations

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


def propose(form: StandardForm, method: Method, monitor: Monitor) -> SolverResult:
    """Run the engine that suits the programme and the method."""
    layout = form.layout
    quadratic = len(form.limits.products) or len(form.cost_products)
    if form.aliasing or quadratic or (layout is not None and layout.integer.any()):
        if isinstance(method, PolicyIteration):
            raise ModelError(
                "policy iteration needs a known state and a linear programme: it improves one "
                'state at a time. Use method="auto".'
            )
        from mdplp.solvers.memoryless import search

        return search(form, monitor)
    within_reach = layout is not None or form.process.offsets.size <= _LP_POINTS
    if method == "lp" or (method == "auto" and within_reach and many_limits(form)):
        return solve_lp(form, monitor)
    return optimise(form, monitor)


def iterate(
    form: StandardForm, method: PolicyIteration, monitor: Monitor
) -> tuple[SolverResult, tuple[Iteration, ...]]:
    """Run policy iteration and keep its steps, where the programme is a single run of it."""
    process, mdp, layout = form.process, form.process.mdp, form.layout
    plain = not (len(form.limits) or len(form.cost_products)) and (
        layout is None or form.cost.size == layout.y.stop
    )
    if not plain or isinstance(process.criterion, FiniteHorizon):
        if method.initial is not None or method.reference is not None:
            raise ModelError(
                "policy iteration has a single history only with the state known, no limits and "
                "no horizon. Leave out initial= and reference=."
            )
        return propose(form, method, monitor), ()

    reference = 0 if method.reference is None else mdp._states.position(method.reference)
    cost, weights, history = form.cost[form.x], _initial(form, method), []
    plan = Plan(mdp, mdp, ())
    with monitor.stoppable():
        for run in iterations(process, cost, weights, monitor):
            weights, values = run.weights, run.values(cost)
            level = run.bias(cost) if isinstance(run, AverageEvaluation) else values
            values = monitor.sign * (values + form.offset)
            relative = monitor.sign * (level - level[reference]) + 0.0
            history.append(
                Iteration(
                    Policy(mdp, weights),
                    float(mdp.start @ values),
                    plan.from_state(values, "value"),
                    plan.from_state(relative, "relative value"),
                )
            )
    if not history:
        monitor.give_up()
    result = optimise(form, monitor, guess=weights)
    return replace(result, method=f"policy iteration ({len(history)} evaluated)"), tuple(history)


def _initial(form: StandardForm, method: PolicyIteration) -> Any:
    if method.initial is None:
        return None
    plan = plan_of(form.process.mdp, method.initial)
    if not (isinstance(plan.policy, Policy) and plan.policy.deterministic and plan.memory == 1):
        raise ModelError(
            "policy iteration starts from one action for each state. Give such a policy."
        )
    return plan.policy.weights
