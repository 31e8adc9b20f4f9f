"""The methods. Each is a function from a table, set against the source, to an `Answer`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real

import pandas as pd
from torch import Tensor

from sagenn.diagnostics.checks import far_more_common, rests_on_rounding
from sagenn.diagnostics.difference import Difference
from sagenn.estimators.hybrid.offset import offset_step
from sagenn.estimators.hybrid.spread import hybrid_uncertainty
from sagenn.estimators.intercepts import Intercepts
from sagenn.estimators.intervals import Uncertainty, source_scatter
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import LOSSES
from sagenn.estimators.sage import step as sage
from sagenn.methods.problem import Problem
from sagenn.remarks import Remarks
from sagenn.text import choose


@dataclass(frozen=True)
class Answer:
    """A method's head. The review adds the attributes from `changes` on.

    Attributes:
        theta, values: The head in the coordinates of `basis`, and as a bias and weights.
        intercepts: The groups', where the head has them as indices.
        uncertainty: Computes that of `theta`. None if the method has no intervals.
        changes, difference: What moved, in words and in numbers, where that can be told.
        expected: How well it should do on the target's rows, if they were given.
        checked: What the checks that it passed have shown.
    """

    theta: Tensor
    values: Tensor
    basis: Basis
    gamma: float
    uncertainty: Callable[[], Uncertainty] | None
    remarks: Remarks
    intercepts: Intercepts | None = None
    changes: list[str] = field(default_factory=list)
    difference: Difference | None = None
    expected: pd.DataFrame | None = None
    checked: list[str] = field(default_factory=list)


def papers_step(problem: Problem, gamma: float | None = None) -> Answer:
    """SAGE, with its estimated step size unless one is given."""
    source, shift, schema = problem.source, problem.shift, problem.schema
    if gamma is None:
        gamma = sage.step_size(shift.source_rows, shift.target_rows, shift.variance)
    theta = source.theta + float(gamma) * sage.full_step(source, problem.cross, shift)
    remarks = Remarks(doubts=rests_on_rounding(problem.projection, shift))
    remarks.doubts += far_more_common(schema, source.groups, problem.target)
    uncertainty = partial(_of_papers_step, problem, float(gamma))
    return Answer(
        theta, source.head_values(theta), source.basis, float(gamma), uncertainty, remarks
    )


def _of_papers_step(problem: Problem, gamma: float) -> Uncertainty:
    source, loss = problem.source, LOSSES.get(problem.fitted.loss)
    covariance = sage.covariance(source, problem.cross, problem.shift, gamma)
    return Uncertainty(
        covariance, source_scatter(source, loss) if loss and source.basis.bias else None
    )


def _iid(problem: Problem) -> Answer:
    shift = problem.shift
    return papers_step(problem, sage.step_size(shift.source_rows, shift.target_rows, 0.0))


def _offset(problem: Problem) -> Answer:
    step, gamma = offset_step(problem.without_rows.setting, problem.without_rows.forecast.response)
    return _in_users_head(problem, problem.linked.theta + step, False, gamma, None)


def _hybrid(problem: Problem) -> Answer:
    hybrid = problem.hybrid
    gamma = float(hybrid.change.posterior.closed.mean()) if hybrid.change else 0.0
    uncertainty = partial(hybrid_uncertainty, hybrid)
    answer = _in_users_head(problem, hybrid.theta, hybrid.setting.start.trusted, gamma, uncertainty)
    return replace(answer, intercepts=hybrid.intercepts)


def _in_users_head(
    problem: Problem,
    theta: Tensor,
    from_trained: bool,
    gamma: float,
    uncertainty: Callable[[], Uncertainty] | None,
) -> Answer:
    """The answer of one of sagenn's own methods, which may have worked on the twin."""
    source, twin, remarks = problem.linked, problem.fitted.twin, Remarks()
    values = source.head_values(theta, from_trained)
    if problem.target.known.terms[:, len(problem.schema.variables) :].any():
        remarks.notes.append("The table's SDs were not used, only its means.")
    if twin is None:
        return Answer(theta, values, source.basis, gamma, uncertainty, remarks)
    if twin.constant is not None:
        reached = float(twin.constant @ source.basis.centre)
        (remarks.notes if reached > 0.9 else remarks.doubts).append(
            f"The head has no bias, so a change of level is made through its weights, which can "
            f"make {reached:.0%} of it. sagenn.PredictionAdapter has no such limit."
        )
    if twin.shift.any():
        remarks.notes.append(
            "The class weights stay in the outputs, as a shift of the log odds. The mean "
            "predictions that are given here leave that shift out."
        )
    return Answer(theta, twin.in_head(values), twin.basis, gamma, uncertainty, remarks)


METHODS: dict[str, Callable[[Problem], Answer]] = {
    "sage": papers_step,
    "iid": _iid,
    "offset": _offset,
    "hybrid": _hybrid,
}


def check_method(method: str, gamma: float | None) -> str:
    """Return the method's name, or refuse it or its step size."""
    method = choose(method, list(METHODS), "method")
    if gamma is not None and method != "sage":
        raise ValueError(f"method={method!r} sets its own step. Leave gamma out.")
    if gamma is not None and not (isinstance(gamma, Real) and 0 <= gamma < math.inf):
        raise ValueError(f"gamma is {gamma!r}; it must be zero or more (1 is a full step).")
    return method
