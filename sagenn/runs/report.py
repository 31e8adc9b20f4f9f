"""A run's self-contained HTML report, in the order of the user's questions."""

import base64
import io
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from sagenn import __version__
from sagenn.diagnostics.difference import Difference
from sagenn.methods import Problem
from sagenn.rows.roles import Roles
from sagenn.runs import figures
from sagenn.runs.verdict import Verdict
from sagenn.summaries.public import Summaries
from sagenn.text import figure
from sagenn.training.scores import SCORE_NAMES

_ROWS_SHOWN = 12
_TABLE_SHOWN = (200, 42)


@dataclass(frozen=True)
class Report:
    """What the page shows. The template escapes all text.

    Attributes:
        measures, curves: From the test rows, for the models `own` and `adapted`; or empty.
        formula: The adapted model's coefficients, if it is linear.
    """

    title: str
    roles: Roles
    table: Summaries
    verdict: Verdict
    measures: pd.DataFrame
    curves: dict[str, pd.DataFrame]
    formula: pd.DataFrame | None
    notes: list[str]

    def html(self) -> str:
        """The page."""
        comparison, saved = self.verdict.comparison, self.verdict.saved
        result, difference = comparison.results[saved], comparison.answers[saved].difference
        diagnostics = result.diagnostics
        # Every run has a built-in loss and a bias.
        assert difference is not None and diagnostics is not None
        means = cell_means(comparison.problem, difference)
        outcomes = comparison.problem.schema.outcomes
        outcome = outcomes[0] if len(outcomes) == 1 else "each class's indicator"
        return render(
            "report.html.j2",
            **vars(self),
            result=result,
            shift=comparison.problem.shift,
            score_name=SCORE_NAMES[self.roles.loss],
            measured=difference.measured,
            means=means,
            movers=diagnostics.movers.head(_ROWS_SHOWN),
            means_plot=embedded(figures.means_figure(means, outcome)),
            calibration_plot=self.curves and embedded(figures.calibration_figure(self.curves)),
            qq_plot=embedded(figures.qq_figure(diagnostics)),
        )


def render(template: str, table: Summaries, **values: Any) -> str:
    """A page, which shows the table as it was read."""
    environment = Environment(
        loader=PackageLoader("sagenn.runs", "pages"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["number"] = _number
    whole = table.to_frame()
    cells = whole.iloc[: _TABLE_SHOWN[0], : _TABLE_SHOWN[1]]
    values |= {"version": __version__, "cells": cells, "cells_cut": cells.shape != whole.shape}
    return environment.get_template(template).render(values)


def cell_means(problem: Problem, difference: Difference) -> pd.DataFrame:
    """The mean predictions and the table's mean: overall, and then in the largest groups.

    With several outputs there is a line for each of those instead.
    """
    setting, schema = problem.hybrid.setting, problem.hybrid_schema
    outputs = len(schema.outcomes)
    table = setting.table.means.where(setting.table.given, math.nan)
    table[-1, :outputs] = problem.outcome_means
    parts = {"own": difference.before, "adapted": difference.after, "table": table[:, :outputs]}
    if outputs > 1:
        overall = {key: part[-1].tolist() for key, part in parts.items()}
        return pd.DataFrame({"label": schema.outcomes} | overall).head(_ROWS_SHOWN)
    sizes = (setting.table.counts * (difference.counts > 0))[: len(schema.groups)].tolist()
    largest = sorted(range(len(sizes)), key=lambda group: -sizes[group])[: _ROWS_SHOWN - 1]
    groups = [group for group in largest if sizes[group] > 0 and len(setting.table.counts) > 2]
    labels = ["All rows", *(f"{schema.groups[g]} ({sizes[g]:,.0f})" for g in groups)]
    return pd.DataFrame(
        {"label": labels} | {k: p[[-1, *groups], 0].tolist() for k, p in parts.items()}
    )


def embedded(drawn: Figure) -> str:
    """As the address of an image."""
    image = io.BytesIO()
    drawn.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "\u2013"
    return figure(value) if digits == 3 or abs(value) >= 1000 else f"{value:.{digits}g}"
