"""The end of a run on times to an event: adapt, score, and write the folder."""

import shlex

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sagenn.adapters.survival_review import Reviewed, adapt_survival, mean_curves, risks_of_rows
from sagenn.diagnostics.expected import outlook
from sagenn.estimators.survival.scores import brier_score
from sagenn.fitting import storage
from sagenn.rows.roles import Roles
from sagenn.rows.times import read_events, read_time
from sagenn.runs import figures
from sagenn.runs import folder as names
from sagenn.runs.folder import Claim
from sagenn.runs.report import embedded, render
from sagenn.runs.request import Request, closing_lines, percents_of, publish
from sagenn.runs.trained import TrainedSurvival, formula_arguments
from sagenn.runs.verdict import HEADLINES, MATTERS, Grade
from sagenn.summaries.kaplan_meier import kaplan_meier
from sagenn.summaries.public import table_of
from sagenn.text import figure

_SCORE = "Brier score"
_CELLS_SHOWN = 6


def finish_survival(trained: TrainedSurvival, request: Request, claim: Claim) -> str:
    """Write the run, and return what to tell the user."""
    if request.method != "hybrid":
        raise ValueError("Times to an event have one method. Leave out the method and gamma.")
    roles, source, rows = trained.roles, trained.source, request.unlabelled
    given = (None, None, None) if rows is None else formula_arguments(roles, rows)
    done = adapt_survival(source, table_of(request.table), *given)
    result, notes = done.account, request.notes + done.account.notes
    doubts = list(result.warnings)
    measured = (
        pd.DataFrame() if request.test is None else _measures(done, roles, request.test, doubts)
    )
    losses = {
        key: float(measured[name][_SCORE])
        for key, name in (("trained", "own"), ("hybrid", "adapted"))
        if name in measured
    }
    percents = percents_of(losses, "trained")
    if (percent := percents.get("hybrid", 0)) > 100:
        doubts.append(f"Adapting does worse than your model on the test rows ({percent:.1f}%).")

    formula, baseline = done.hazards.coefficients(), done.hazards.cumulative_hazard()
    summary = {
        "gamma": result.gamma,
        "at": done.found.horizon,
        "expected": result.expected,
        "test_metric": _SCORE,
        "test_loss": losses,
        "test_measures": measured,
        "percent_of_trained": percents,
        "coefficients": formula,
        "baseline": baseline.to_frame(),
        "changes": result.changes,
        "warnings": doubts,
        "notes": notes,
    }
    grade: Grade = "harmful" if percent > 100 + MATTERS else "doubtful" if doubts else "sound"
    gain = [] if result.expected is None else outlook(result.expected)
    page = render(
        "survival.html.j2",
        request.table,
        title=request.title,
        roles=roles,
        result=result,
        shift=done.found.problem.shift,
        run=shlex.quote(str(claim.folder)),
        at=f"{done.found.horizon:.10g}",
        verdict={"grade": grade, "headline": HEADLINES[grade], "warnings": doubts},
        checked=done.checked,
        outlook=" ".join(gain),
        survival_plot=embedded(figures.survival_figure(_panels(done), source.unit or source.time)),
        rates=[point for point in done.found.points if np.isnan(point.time)],
        measures=measured,
        formula=formula,
        notes=notes,
    )
    storage.save_survival(claim.work / names.ADAPTER, source)
    publish(request, claim, roles, {"hazards": done.hazards.stored()}, summary, page)
    told = [request.title, "", *result.changes, *gain]
    return "\n".join(told + closing_lines(measured, doubts, notes, claim))


def _measures(done: Reviewed, roles: Roles, test: pd.DataFrame, doubts: list[str]) -> pd.DataFrame:
    """How the risks at the table's time fare on labelled rows."""
    time, at = read_time(test[roles.time], "time")[0], done.found.horizon
    event = read_events(roles.y(test), len(time))[0]
    if time.max() < at:
        raise ValueError(
            f"The test rows are followed only until {figure(time.max())}, so risks at {figure(at)} "
            "cannot be scored. Check their unit of time, or leave them out."
        )
    predictions, groups, _ = formula_arguments(roles, test)
    times, survival, _ = kaplan_meier(time, event)
    observed = 1 - np.append(1, survival)[np.searchsorted(times, at, side="right")]

    def of(risks: Tensor) -> dict[str, float]:
        score = brier_score(torch.from_numpy(time), torch.from_numpy(event), risks[:, 0], at)
        return {_SCORE: score, "observed / expected": observed / float(risks.mean())}

    when = torch.tensor([at]).double()
    own, adapted = risks_of_rows(done.found.source, done.hazards, predictions, groups, when, doubts)
    return pd.DataFrame({"own": of(own), "adapted": of(adapted)})


def _panels(done: Reviewed) -> list[figures.Panel]:
    """Everyone's curves, and those of the largest groups that have figures."""
    found, labels = done.found, done.found.problem.schema.groups
    end = max(found.horizon, min(2 * found.horizon, found.source.baseline.end))
    curves = mean_curves(found, done.answer, torch.linspace(0, end, 200).double())
    cells = [point.cell for point in sorted(found.points, key=lambda point: -point.size)]
    is_one = len(labels) < 2
    return [
        figures.Panel(
            "All rows" if cell == -1 else labels[cell],
            curves.times.numpy(),
            curves.own[cell].numpy(),
            curves.adapted[cell].numpy(),
            [p for p in found.points if (is_one or p.cell == cell) and not np.isnan(p.time)],
        )
        for cell in ([-1] if is_one else [*dict.fromkeys([-1, *cells])][:_CELLS_SHOWN])
    ]
