"""What a variable's type and scale say of cells that the table leaves unexplained."""

import math
import re
from statistics import median

from sagenn.tables.checks.evidence import count_evidence
from sagenn.tables.checks.sizes import Sizes
from sagenn.tables.checks.values import Values
from sagenn.tables.headings import Form
from sagenn.tables.series import Series
from sagenn.tables.source import Source, Variable

_MEASURED = re.compile(r"(?i)\b(age|years?|yrs?|kg|cm|mm ?hg|bmi)\b")
# Two populations' SDs are taken to lie within this factor of each other.
_SAME_SPREAD = 2.5


def form_by_source(series: Series, own: Variable, sizes: Sizes) -> Form | None:
    """The statistics that cells can hold, given the user's own variable."""
    cells = [entry.cell for entry in series.given if entry.cell.shape[:2] == series.shape]
    firsts = [cell.first.value for cell in cells]
    if not cells or own.is_share:
        return _of_a_share(series, sizes) if cells else None
    if not all(own.low <= first <= own.high for first in firsts) or not own.sd > 0:
        return None
    if series.shape == "n":
        return None if series.whole else ("mean",)
    if series.shape == "nn":
        spread = median(cell.parts[1][0].value for cell in cells) / own.sd
        as_error = spread * math.sqrt(_typical_size(series, sizes))
        if 1 / _SAME_SPREAD < spread < _SAME_SPREAD:
            return "mean", "sd"
        return ("mean", "standard error") if 1 / _SAME_SPREAD < as_error < _SAME_SPREAD else None
    if series.shape == "ni":
        # Quartiles lie about 1.35 SDs apart. A range is far wider, and confidence limits narrower.
        width = median(c.parts[1][1].value - c.parts[1][0].value for c in cells) / own.sd
        as_limits = 4 / math.sqrt(_typical_size(series, sizes))
        return ("median", "iqr") if max(0.6, 1.5 * as_limits) < width < 2.2 else None
    return None


def is_mean_and_sd(series: Series, sizes: Sizes, is_usual: bool) -> bool:
    """Whether a bare pair such as `Age (years) | 68.4 (5.1)` can be little else.

    It needs a unit, unless means and SDs are what the table's other pairs hold (`is_usual`).
    With decimals it is no count. The second number is too large for a standard error, and so small
    beside the first that a median would lie near the mean.
    """
    if (
        series.shape != "nn"
        or series.whole
        or not (is_usual or _MEASURED.search(series.heading.text))
    ):
        return False
    pairs = [e.cell for e in series.given if e.cell.shape == "nn" and e.cell.first.value > 0]
    ratio = median(c.parts[1][0].value / c.first.value for c in pairs) if pairs else math.nan
    return 0.7 / math.sqrt(_typical_size(series, sizes)) < ratio < 0.4


def veto(values: Values, source: Source, rescaled: set[str]) -> None:
    """Leave out what the user's variable of the same name cannot be. `rescaled` have a unit."""
    for name, groups in values.figures.items():
        if not name or name in rescaled or (own := source.named(name)) is None:
            continue
        for group, figures in groups.items():
            if "cases" in figures and own.low >= 1 < own.high:
                why = f"is a share, but your {own.name!r} runs from {own.low:g} to {own.high:g}"
                values.drop(name, group, why)
            elif own.is_share and "%" not in name and values.value(name, group, "sd") > 1:
                values.drop(name, group, f"is a mean with an SD, but your {own.name!r} is a share")


def _of_a_share(series: Series, sizes: Sizes) -> Form | None:
    if series.shape == "nn":
        pairs = [
            [n[0].value for n in e.cell.parts[:2]] for e in series.given if e.cell.shape == "nn"
        ]
        if all(0 < p < 1 and abs(sd - math.sqrt(p * (1 - p))) < 0.02 for p, sd in pairs):
            return "mean", "sd"
        return ("cases", "percent") if count_evidence(series, sizes) else None
    if series.shape != "n" or series.whole:  # A whole number may be a count or a percentage.
        return None
    largest = max(entry.cell.first.value for entry in series.given)
    return ("proportion",) if largest < 1 else ("percent",) if largest <= 100 else None


def _typical_size(series: Series, sizes: Sizes) -> float:
    known = [sizes[entry.group] for entry in series.given if sizes.get(entry.group, 0) > 0]
    return median(known) if known else math.nan
