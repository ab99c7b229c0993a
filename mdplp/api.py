"""The way from a model and its parts, through an engine, back to the user's labels."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from mdplp.core.monitor import Monitor
from mdplp.core.result import SolverResult
from mdplp.core.standard_form import Rows, StandardForm, with_ratios
from mdplp.deadline import Deadline, pass_on_interrupt, series
from mdplp.errors import InfeasibleError, ModelError, SolveError
from mdplp.model.mdp import MDP
from mdplp.numerics.arrays import Floats
from mdplp.problem.criteria import Average, Criterion
from mdplp.problem.process import Process
from mdplp.problem.question import Question, aliasing_of, built_in, flow_programme, rewrites
from mdplp.results.answer import solution_of, variables
from mdplp.results.history import Method, PolicyIteration, iterate, named, propose
from mdplp.results.notes import notes_on
from mdplp.results.solution import Iteration, Solution
from mdplp.solvers.infeasibility import explain

if TYPE_CHECKING:
    from mdplp.problem.pyomo_model import Built
    from mdplp.problem.pyomo_reader import Reading

_MARGIN = 0.9  # engines aim inside the gap, since mapping an answer back may widen it a little
_COLUMN_SECONDS = 2e-8  # for a few operations of NumPy on a long horizon, which cannot be stopped


class Problem:
    """A model with its parts and criterion, whose Pyomo model can be changed before solving.

    Attributes:
        question: what is solved, after the parts have rewritten it.
    """

    def __init__(self, mdp: MDP, *parts: Any, criterion: Criterion = Average()) -> None:
        Process(mdp, criterion)  # refuses a pair that does not go together
        self.question = self._asked = Question(mdp, criterion)
        self._steps = rewrites(self.question, parts)
        for part, _, after in self._steps:
            self.question = after
            if built_in(part):
                self._asked = after
        self._built: Built | None = None
        self._handed_out = False  # whether the user has had the Pyomo model to change
        self._answer: Floats | None = None  # of the last solve, until the Pyomo model is handed out

    @property
    def model(self) -> Any:
        """The Pyomo model. Variables, rows and an objective added to it are honoured.

        It has the flow `x[state, action]` (`x[stage, state, action]` under a finite horizon),
        the expressions `measures[name]`, the rows `limits[name]`, the `objective`, and under
        observability the policy `theta[observation, action]`. A solve leaves its answer in them.
        """
        built = self._build(Deadline())
        if self._answer is not None:
            built.load(self._answer)
        self._handed_out, self._answer = True, None
        return built.model

    def solve(
        self,
        *,
        method: Method = "auto",
        gap: float = 1e-6,
        time_limit: float | None = 60,
        progress: bool | None = None,
    ) -> Solution:
        """Find the best policy. The options are those of `mdplp.solve`."""
        method = named(method)
        time_limit = math.inf if time_limit is None else time_limit
        for name, option in (("gap", gap), ("time_limit", time_limit)):
            if not (isinstance(option, Real) and float(option) >= 0):
                raise ModelError(f"{name} is {option!r}. Give a number from 0 up.")
        monitor = Monitor(gap * _MARGIN, time_limit, progress)
        try:
            return self._solve(method, gap, monitor)
        finally:
            monitor.close()

    def _solve(self, method: Method, gap: float, monitor: Monitor) -> Solution:
        if (process := self.question._process).stages > 1:
            monitor.reserve(_COLUMN_SECONDS * process.columns * (2 + len(self.question.limits)))
        reading = self._read(monitor) if method == "lp" or self._may_differ() else None
        form = reading.programme if reading else self._programme(monitor)
        goal = self.question.goal
        monitor.sign = 1.0 if (reading.sense if reading else goal.sense) == "min" else -1.0
        try:
            result, history = _run(form, method, monitor)
        finally:
            pass_on_interrupt(monitor.stopped)
        if not math.isfinite(result.value):
            raise SolveError(
                "the value of the policy found overflows double precision. Rescale the costs, or "
                "leave out states that are hardly ever reached."
            )
        if form.is_settled_by_evaluation:
            result = replace(result, bound=result.value)
        objective = (reading and reading.objective) or goal.name
        notes = notes_on(self._asked, self.question, result)
        result = replace(result, notes=result.notes + notes)
        solution = solution_of(form, result, monitor, self.question)
        solution = replace(
            solution, objective=objective, history=history, question=self._asked, _tolerance=gap
        )
        if reading:
            reading.load(variables(form, result))
            self._answer = None
        elif form.layout:
            self._answer = variables(form, result)
        for part, question, _ in reversed(self._steps):
            if hasattr(part, "restore"):
                with series(), monitor.shared():  # it may make solves of its own
                    solution = part.restore(solution, question)
                if not isinstance(solution, Solution):
                    raise ModelError(
                        f"{type(part).__name__}.restore returned {solution!r}. "
                        "Return a Solution, such as solution.restate(question, bound=...)."
                    )
        return solution

    def _may_differ(self) -> bool:
        """Whether the Pyomo model may state more than the question does."""
        return self._handed_out or any(hasattr(part, "build") for part, _, _ in self._steps)

    def _programme(self, deadline: Deadline) -> StandardForm:
        """The question's own programme. Pyomo builds it once an engine asks for its rows."""
        known, aliasing = flow_programme(self.question), aliasing_of(self.question)
        if aliasing is None:
            return known
        return with_ratios(known, aliasing, partial(self._read_structure, deadline))

    def _read_structure(self, deadline: Deadline) -> tuple[Rows, Rows]:
        from mdplp.problem.pyomo_reader import read_structure

        return read_structure(self._build(deadline), [], deadline)

    def _build(self, deadline: Deadline) -> "Built":
        from mdplp.problem.pyomo_model import add_block, build

        if self._built is None:
            built = build(self.question, deadline)
            for part, _, _ in self._steps:
                if hasattr(part, "build"):
                    part.build(add_block(built.model, type(part).__name__), self.question)
            self._built = built
        return self._built

    def _read(self, deadline: Deadline) -> "Reading":
        from mdplp.problem.pyomo_reader import read

        reading = read(self._build(deadline), deadline)
        for part, _, _ in self._steps:
            maps_back = hasattr(part, "restore") and not (built_in(part) or hasattr(part, "build"))
            if reading.objective and maps_back:
                raise ModelError(
                    f"{type(part).__name__} maps the answer back, so it cannot be used with the "
                    f"Pyomo objective {reading.objective}. Leave out one of them."
                )
        return reading


def _run(
    form: StandardForm, method: Method, monitor: Monitor
) -> tuple[SolverResult, tuple[Iteration, ...]]:
    try:
        if isinstance(method, PolicyIteration):
            return iterate(form, method, monitor)
        return propose(form, method, monitor), ()
    except InfeasibleError:
        raise explain(form, lambda part: propose(part, "auto", monitor), monitor) from None


def solve(
    mdp: MDP,
    *parts: Any,
    criterion: Criterion = Average(),
    method: Method = "auto",
    gap: float = 1e-6,
    time_limit: float | None = 60,
    progress: bool | None = None,
) -> Solution:
    """Find the best policy, and prove it best.

    Args:
        parts: `Constraint`, `Minimize`, `Maximize`, `Observability` and plug-ins, in any order.
        criterion: `Average()`, `Discounted(factor)` or `FiniteHorizon(steps)`.
        method: "auto"; "lp", which goes through Pyomo; "policy-iteration" or `PolicyIteration`.
        gap: the relative distance between value and bound that counts as a proof.
        time_limit: the seconds after which the search for a proof ends; None for no limit.
        progress: whether to show progress on standard error; by default, for long solves in a
            terminal or a notebook.

    Raises:
        InfeasibleError: if it is proved that no policy meets the limits.
        SolveError: if time runs out before any policy that meets them is found.
    """
    problem = Problem(mdp, *parts, criterion=criterion)
    return problem.solve(method=method, gap=gap, time_limit=time_limit, progress=progress)
