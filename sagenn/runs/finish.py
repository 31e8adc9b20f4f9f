"""The end of every run: adapt, score, and write the folder."""

import json
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from sagenn import __version__
from sagenn.files.atomic import replacing
from sagenn.methods import METHODS
from sagenn.remarks import Tally
from sagenn.runs import folder as names
from sagenn.runs.calibration import calibration_curve, measures
from sagenn.runs.compare import LABELS, Comparison, Line, format_lines
from sagenn.runs.encoding import outcome_tensor
from sagenn.runs.folder import Claim
from sagenn.runs.report import Report
from sagenn.runs.stored import FORMAT_VERSION, write_model
from sagenn.runs.trained import Trained
from sagenn.runs.verdict import Verdict
from sagenn.summaries.public import Summaries, table_of
from sagenn.tables.reading import Reading
from sagenn.text import figure
from sagenn.training.scores import SCORE_NAMES, score


@dataclass(frozen=True)
class Request:
    """What a run adapts to and how.

    Attributes:
        unlabelled, unlabelled_file: The target's rows without outcomes, and where they are from.
        notes: Those gathered while reading the files.
    """

    title: str
    table: Summaries
    test: pd.DataFrame | None
    unlabelled: pd.DataFrame | None
    unlabelled_file: str | None
    method: str
    gamma: float | None
    config: dict[str, Any]
    notes: list[str]
    reading: Reading


def finish(trained: Trained, request: Request, claim: Claim) -> str:
    """Write the run, and return what to tell the user."""
    roles, tally, problem = trained.roles, Tally(), trained.problem(table_of(request.table))
    new = (
        None if request.unlabelled is None else trained.new_rows(problem, request.unlabelled, tally)
    )
    comparison = Comparison(problem, new, request.gamma)
    results, saved = comparison.results, request.method if request.gamma is None else "fixed_step"
    if saved not in results:
        METHODS[saved](comparison.problem)  # It says why it cannot be used.
    result = results[saved]

    baselines = trained.baselines()
    steps = dict.fromkeys(baselines) | {key: other.gamma for key, other in results.items()}
    losses, measured, curves = {}, {}, {}
    if request.test is not None:
        y = outcome_tensor(request.test, roles)
        outputs = trained.outputs(comparison, request.test, tally)
        losses = {key: float(score(roles.loss, found, y)) for key, found in outputs.items()}
        for name, key in (("own", baselines[0]), ("adapted", saved)):
            measured[name] = measures(roles.loss, outputs[key], y, roles.classes)
            curves[name] = calibration_curve(roles.loss, outputs[key], y)
    percents, of_trained = _percents(losses, "source"), _percents(losses, "trained")
    lines = [
        Line(
            key,
            step,
            losses.get(key),
            percents.get(key),
            of_trained.get(key),
            bool(roles.predictions),
        )
        for key, step in steps.items()
    ]
    notes = request.notes + tally.lines() + result.notes
    doubts = list(result.warnings)
    if (percent := (of_trained or percents).get(saved, 0)) > 100:
        baseline = "the source model as trained" if of_trained else "the source model"
        baseline = "your predictions" if roles.predictions else baseline
        doubts.append(
            f"{LABELS[saved]} does worse than {baseline} on the test rows ({percent:.1f}%)."
        )

    on_test_rows, formula = pd.DataFrame(measured), trained.coefficients(comparison, saved)
    summary = {
        "format_version": FORMAT_VERSION,
        "sagenn_version": __version__,
        "method": request.method,
        "gamma": result.gamma,
        "shift_variance": result.shift_variance,
        "rank": result.rank,
        "steps": {key: other.gamma for key, other in results.items()},
        "unlabelled_rows": 0 if request.unlabelled is None else len(request.unlabelled),
        "expected": None if result.expected is None else _plain(result.expected),
        "test_metric": SCORE_NAMES[roles.loss],
        "test_rows": 0 if request.test is None else len(request.test),
        "test_loss": losses,
        "test_measures": _plain(on_test_rows),
        "percent_of_source": percents,
        "percent_of_trained": of_trained,
        "coefficients": None if formula is None else _plain(formula),
        "changes": result.changes,
        "warnings": doubts,
        "notes": notes,
    }
    model = trained.save(claim.work / names.ADAPTER, comparison, saved)
    write_model(claim.work, model, roles, request.table, request.method, request.gamma)
    verdict = Verdict(comparison, lines, saved, doubts, claim.folder, request.unlabelled_file)
    report = Report(
        request.title, roles, request.table, verdict, on_test_rows, curves, formula, notes
    )
    for name, text in (
        (names.CONFIG, OmegaConf.to_yaml(request.config)),
        (names.READING, request.reading.text()),
        (names.REPORT, report.html()),
        (names.RESULTS, json.dumps(summary, indent=2, ensure_ascii=False) + "\n"),
    ):
        with replacing(claim.work / name) as path:
            path.write_text(text, "utf-8")
    claim.publish()

    told = [request.title, "", format_lines(lines, SCORE_NAMES[roles.loss], saved), ""]
    told += [*result.changes, *filter(None, [verdict.outlook()]), *_describe(on_test_rows)]
    told += [f"Warning: {text}" for text in doubts] + [f"Note: {text}" for text in notes]
    return "\n".join(
        [*told, f"Saved in {claim.folder}. Open {names.REPORT} there for the details."]
    )


def _percents(losses: dict[str, float], baseline: str) -> dict[str, float]:
    if baseline not in losses:
        return {}
    return {key: 100 * loss / max(losses[baseline], 1e-300) for key, loss in losses.items()}


def _plain(frame: pd.DataFrame) -> dict[str, Any]:
    """By column and then by row, with null for what is not a number."""
    return {
        str(name): {str(row): v if math.isfinite(v) else None for row, v in column.items()}
        for name, column in frame.astype(float).items()
    }


def _describe(measured: pd.DataFrame) -> list[str]:
    """The measures beside the loss, in a line."""
    rows = measured.iloc[1:].dropna().itertuples()
    parts = [f"{name} {figure(own)} -> {figure(adapted)}" for name, own, adapted in rows]
    return [f"On the test rows, before and after: {'; '.join(parts)}."] if parts else []
