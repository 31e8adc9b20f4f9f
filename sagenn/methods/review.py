"""What is said of any method's head: what it changed, what to expect, and the checks on it."""

from collections.abc import Iterator
from dataclasses import replace

from torch import Tensor

from sagenn.diagnostics import cautions
from sagenn.diagnostics.cautions import Check
from sagenn.diagnostics.changes import describe_changes
from sagenn.diagnostics.difference import from_moments, on_rows
from sagenn.diagnostics.expected import expectation, mean_outputs
from sagenn.diagnostics.harm import LIKELY_HARM, likely_harm, rests_on_rows
from sagenn.diagnostics.own_model import borne_out, where_it_starts
from sagenn.methods.problem import Problem
from sagenn.methods.steps import METHODS, Answer, papers_step
from sagenn.remarks import Remarks
from sagenn.text import counted, listing

_NO_CHANGE = "The table gives no reason to change the model."
_NONE_MADE = "The predictions have hardly changed, but see the warnings."
_BY_SAGE = ("sage", "iid")


def solve(problem: Problem, method: str, gamma: float | None = None) -> Answer:
    """One method's answer, reviewed. A `gamma` fixes SAGE's step size."""
    answer = METHODS[method](problem) if gamma is None else papers_step(problem, gamma)
    checks = list(of_the_target(problem))
    if problem.has_link:
        answer = _measured(problem, method, answer)
        checks += _of_the_head(problem, method, answer)
    elif problem.rows is not None:
        heads = problem.own_values, answer.values
        answer = replace(answer, expected=mean_outputs(problem.rows.unweighted(), *heads))

    remarks = answer.remarks + Remarks(doubts=[check.doubt for check in checks if check.doubt])
    if method == "hybrid":
        # Rows that are at odds with the table can hold back a change that it calls for.
        in_doubt = answer.expected is not None and bool(remarks.doubts)
        answer = replace(answer, changes=answer.changes or [_NONE_MADE if in_doubt else _NO_CHANGE])
        remarks += where_it_starts(problem.hybrid.setting, problem.is_prediction)
    if method in _BY_SAGE:
        remarks.notes += _recommendation(problem, remarks)
    return replace(answer, remarks=remarks, checked=[c.passed for c in checks if not c.doubt])


def _measured(problem: Problem, method: str, answer: Answer) -> Answer:
    """Add what follows from the difference between the user's head and the answer's."""
    hybrid, schema, rows = problem.hybrid, problem.hybrid_schema, problem.hybrid_rows
    expected, difference = None, None
    if rows is not None:
        # Class weights shift both heads' outputs away from the probabilities.
        twin, heads = problem.fitted.twin, (problem.own_values, (answer.values, answer.intercepts))
        shift = 0 * answer.values[:, 0] if twin is None else twin.shift
        rows = rows.unweighted()
        difference = on_rows(rows, hybrid.setting.loss, *heads, shift)
        expected = expectation(rows, hybrid, schema, problem.outcome_means, *heads, shift)
    elif (theta := _for_the_hybrid(problem, method, answer)) is not None:
        difference = from_moments(hybrid, theta, answer.intercepts)
    changes = [] if difference is None else describe_changes(schema, hybrid.setting, difference)
    return replace(answer, changes=changes, difference=difference, expected=expected)


def _for_the_hybrid(problem: Problem, method: str, answer: Answer) -> Tensor | None:
    """The answer's head in the hybrid's coordinates, if it can be put there."""
    if method not in _BY_SAGE or problem.fitted.twin is None:
        return answer.theta
    linked = problem.linked
    return None if linked.gradient is None else linked.basis.of_head(answer.values)


def of_the_target(problem: Problem) -> Iterator[Check]:
    """The checks that do not depend on the answer."""
    source, schema = problem.source, problem.schema
    rows = None if problem.rows is None else problem.rows.unweighted()
    yield cautions.within_source(schema, problem.linked, problem.target, rows)
    if problem.agreement is not None and problem.agreement.compared.any():
        yield cautions.rows_agree(schema, len(source.groups.shares), problem.agreement)


def _of_the_head(problem: Problem, method: str, answer: Answer) -> Iterator[Check]:
    hybrid, schema, rows = problem.hybrid, problem.hybrid_schema, problem.hybrid_rows
    theta, difference = _for_the_hybrid(problem, method, answer), answer.difference
    yield from borne_out(hybrid.setting, schema, problem.is_prediction)
    if method != "hybrid":
        yield from likely_harm(schema, hybrid, theta, answer.expected)
    elif rows is None:
        yield from cautions.level_or_inputs(schema, hybrid, problem.is_prediction)
    else:
        yield from rests_on_rows(problem.without_rows, hybrid)
    if difference is not None:
        yield from cautions.meets_table(schema, hybrid.setting, problem.outcome_means, difference)
        yield from cautions.stays_positive(schema, hybrid.setting, difference)
        if problem.linked.gradient is None or method in _BY_SAGE:
            yield from _unreported_columns(problem)


def _unreported_columns(problem: Problem) -> Iterator[Check]:
    """A head that was refitted on all columns beside the predictions may lean on any of them."""
    pairs = zip(problem.columns or (), problem.unreported, strict=True)
    if names := dict.fromkeys(name.partition("=")[0] for name, absent in pairs if absent):
        is_old = problem.linked.gradient is None
        remedy = "Fit the adapter again, and it will not." if is_old else "The hybrid does not."
        yield Check(
            "",
            f"The adapted predictions may lean on {listing(names)}, which the table does not "
            f"report. {remedy}",
        )


def _recommendation(problem: Problem, remarks: Remarks) -> list[str]:
    rank, rows = len(problem.shift.differences), problem.target.rows
    if any("overshoot" in doubt or LIKELY_HARM in doubt for doubt in remarks.doubts):
        why = "unsafe here: its step may overshoot"
    elif rank > rows:
        why = f"noisy here: {rank:,} summaries rest on {counted(rows, 'target row')}"
    else:
        return []
    return [f"Plain SAGE is {why}. method='hybrid' is recommended."]
