"""Adapting a source of log hazards to one table, with all that is said of the result."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sagenn.adapters.formula import new_rows
from sagenn.adapters.hazards import Hazards
from sagenn.adapters.result import Account
from sagenn.diagnostics.survival import Curves, describe_hazards, expected_risks, hazard_or_inputs
from sagenn.estimators.survival import cohorts
from sagenn.fitting.new_rows import check_given
from sagenn.fitting.survival import SurvivalSource
from sagenn.methods.review import of_the_target
from sagenn.methods.survival import SurvivalAnswer, SurvivalProblem, solve_survival
from sagenn.remarks import Remarks
from sagenn.tables.table import Table
from sagenn.text import figure


@dataclass(frozen=True)
class Reviewed:
    """`remarks` are those that are new since the fit, and `checked` what the checks have shown."""

    found: SurvivalProblem
    answer: SurvivalAnswer
    hazards: Hazards
    account: Account
    remarks: Remarks
    checked: list[str]


def adapt_survival(
    source: SurvivalSource, table: Table, predictions: Any, groups: Any, covariates: Any
) -> Reviewed:
    """The last three are the target's rows, or None."""
    values = None if predictions is None else source.predictor.scale.read(predictions)
    mean = float(values.mean()) if values is not None and len(values) else None
    found, new = SurvivalProblem(source, table, mean), None
    problem, at = found.problem, torch.tensor([found.horizon]).double()
    if check_given("predictions", predictions, groups, covariates, problem.remarks):
        new = new_rows(source.predictor, problem, predictions, groups, covariates)
    with problem.reading(new):
        answer, checks = solve_survival(found), list(of_the_target(problem))
    hazards, expected = Hazards.of(found, answer), None
    curves = mean_curves(found, answer, at)
    own, adapted = 1 - curves.own[-1], 1 - curves.adapted[-1]
    if new is not None:
        own, adapted = risks_of_rows(source, hazards, predictions, new.groups, at, [])
        overall = [
            p
            for p in found.points
            if p.time == found.horizon and (p.cell == -1 or len(answer.used) == 2)
        ]
        in_table = 1 - overall[0].value if overall else None
        expected = expected_risks(own, adapted, in_table, float(hazards.errors.level.norm()))

    level = _change_in_hazard(source, answer, curves)
    if new is None:
        unseen = (
            source.slope * float(problem.without_rows.setting.regression.unseen_variance) ** 0.5
        )
        checks += hazard_or_inputs(level, unseen)
    shifts = (answer.shifts[:-1] - answer.shifts[-1]).tolist()
    changes = describe_hazards(
        (float(own.mean()), float(adapted.mean())),
        f"{figure(found.horizon)} {source.unit}"
        if source.unit
        else f"time {figure(found.horizon)}",
        level,
        answer.slope,
        dict(zip(problem.schema.groups, shifts, strict=False)),
        _turn(source, answer),
    )
    remarks = problem.remarks + Remarks(doubts=[check.doubt for check in checks if check.doubt])
    told, shift = problem.fitted.remarks + remarks, problem.shift
    rows = f"{shift.source_rows:,.0f} source, {shift.target_rows:,.0f} target"
    account = Account(
        method="hybrid",
        gamma=hazards.errors.closed,
        changes=changes,
        expected=expected,
        shift_variance=shift.variance,
        rank=len(found.points),
        diagnostics=None,
        notes=told.notes,
        warnings=told.doubts,
        opening=[f"Adapted survival (rows: {rows})"],
    )
    checked = [check.passed for check in checks if not check.doubt]
    return Reviewed(found, answer, hazards, account, remarks, checked)


def risks_of_rows(
    source: SurvivalSource,
    hazards: Hazards,
    predictions: Any,
    groups: Any,
    times: Tensor,
    doubts: list[str],
) -> tuple[Tensor, Tensor]:
    """(rows, times) by the user's log hazards with the source's baseline, and as adapted."""
    parts = list(hazards.formula.apply(predictions, groups, None, doubts))
    ratios = (torch.cat([part.features for part in parts]) - source.centre).exp()
    own = -(-source.own.at(times, source.own.hazard) * ratios).expm1()
    return own, hazards.risks(torch.cat([part.outputs for part in parts]), times)


def mean_curves(found: SurvivalProblem, answer: SurvivalAnswer, times: Tensor) -> Curves:
    """The survival of the target's cells."""
    source, centred = found.source, answer.slices - found.source.centre
    adapted = answer.level + answer.shifts[:, None] + answer.slope * centred
    own = cohorts.survival(centred, source.own.at(times, source.own.hazard)[None])
    return Curves(
        times, own, cohorts.survival(adapted, source.baseline.at(times, answer.hazard)[None])
    )


def _change_in_hazard(source: SurvivalSource, answer: SurvivalAnswer, curves: Curves) -> float:
    """The log of the factor on every row's own hazard that would give the adapted mean survival."""
    time, wanted = curves.times, curves.adapted[-1]
    logs = torch.linspace(-12, 12, 4801).double()
    tried = cohorts.survival(
        logs[:, None] + answer.slices[-1] - source.centre,
        source.own.at(time, source.own.hazard)[None],
    )
    return float(logs[(tried - wanted).abs().argmin()]) if 0 < wanted < 1 else 0.0


def _turn(source: SurvivalSource, answer: SurvivalAnswer) -> float:
    """The change in the log hazard over the second half of the source's events, less the first."""
    baseline = source.baseline
    half = int((baseline.events >= baseline.events[-1] / 2).nonzero()[0])
    before, after = (hazard[[0, half, -2]].diff() for hazard in (baseline.hazard, answer.hazard))
    return float((after / before).log().diff().nan_to_num())
