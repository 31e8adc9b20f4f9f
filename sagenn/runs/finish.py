"""The end of every run: adapt, score, and write the folder."""

import pandas as pd

from sagenn.methods import METHODS
from sagenn.remarks import Tally
from sagenn.runs import folder as names
from sagenn.runs.calibration import calibration_curve, measures
from sagenn.runs.compare import LABELS, Comparison, Line, format_lines
from sagenn.runs.encoding import outcome_tensor
from sagenn.runs.folder import Claim
from sagenn.runs.report import Report
from sagenn.runs.request import Request, closing_lines, percents_of, publish
from sagenn.runs.survival import finish_survival
from sagenn.runs.trained import Trained, TrainedSurvival
from sagenn.runs.verdict import Verdict
from sagenn.summaries.public import table_of
from sagenn.training.scores import SCORE_NAMES, score


def finish(trained: Trained, request: Request, claim: Claim) -> str:
    """Write the run, and return what to tell the user."""
    if isinstance(trained, TrainedSurvival):
        return finish_survival(trained, request, claim)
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
    percents, of_trained = percents_of(losses, "source"), percents_of(losses, "trained")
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
        "gamma": result.gamma,
        "shift_variance": result.shift_variance,
        "rank": result.rank,
        "steps": {key: other.gamma for key, other in results.items()},
        "expected": result.expected,
        "test_metric": SCORE_NAMES[roles.loss],
        "test_loss": losses,
        "test_measures": on_test_rows,
        "percent_of_source": percents,
        "percent_of_trained": of_trained,
        "coefficients": formula,
        "changes": result.changes,
        "warnings": doubts,
        "notes": notes,
    }
    model = trained.save(claim.work / names.ADAPTER, comparison, saved)
    verdict = Verdict(comparison, lines, saved, doubts, claim.folder, request.unlabelled_file)
    report = Report(
        request.title, roles, request.table, verdict, on_test_rows, curves, formula, notes
    )
    publish(request, claim, roles, model, summary, report.html())

    told = [request.title, ""]
    if losses or not roles.predictions or saved != "hybrid":  # Else the other steps say nothing.
        told += [format_lines(lines, SCORE_NAMES[roles.loss], saved), ""]
    told += [*result.changes, *filter(None, [verdict.outlook()])]
    return "\n".join(told + closing_lines(on_test_rows.iloc[1:], doubts, notes, claim))
