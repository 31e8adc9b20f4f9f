"""Which statistics a series holds.

The evidence, strongest first: what the user says; the series' own label, if the cells have its
shape; arithmetic that shows counts; a heading above; the legend; the habits of the program that
wrote the table. What none of them settles is left to the variable's scale.
"""

import math
import re

from sagenn.tables.checks.evidence import (
    Counts,
    adds_up_across,
    are_exact,
    count_evidence,
    has_finer_percentages,
    lies_like_quartiles,
    pools_like_means,
)
from sagenn.tables.checks.sizes import Sizes
from sagenn.tables.headings import CENTRES, Form
from sagenn.tables.legend import Legend
from sagenn.tables.series import Series

_CASES: Form = ("cases", "percent")
_INTERVALS = ("iqr", "range", "interval")
_UNIT = re.compile(r"(?i)%|\b(years?|yrs?|y|months?|days?|kg|cm|mm ?hg|score|age)\b|\w/\w")
# With coarser digits than this share of the SD, a median and its IQR would pool like means too.
_FINE = 0.02
# In an unlabelled `16/18`, the 18 is those with a value if it is this much of the group.
_MOST_OF = 0.7


class Meanings:
    """Decides for each series of one table, with what the others show of its habits.

    Attributes:
        by_default: The variables that only the program's habits settled.
    """

    def __init__(
        self, series: list[Series], sizes: Sizes, legend: Legend, defaults: tuple[Form, ...]
    ) -> None:
        self._sizes, self._legend, self._defaults = sizes, legend, defaults
        self.by_default: list[str] = []
        self._has_intervals = any(line.shape == "ni" for line in series)
        self._has_plus_minus = any(line.plus_minus for line in series)
        self._pooling = sum(pools_like_means(line, sizes) is not None for line in series)
        triples = [line for line in series if line.shape == "ni"]
        self._quartiles = 2 * sum(map(lies_like_quartiles, triples)) > len(triples)
        # One line may match its percentages by chance, but not most of them.
        whole = [line for line in series if line.shape == "nn" and line.count_pairs]
        exact = sum(count_evidence(line, sizes) >= Counts.EXACT for line in whole)
        self._mostly_counts = exact > max(2, len(whole) / 2)
        said = [line for line in series if line.heading.form == ("percent",) and line.shape == "n"]
        shares = [entry.cell.first for line in said for entry in line.given]
        self._all_below_one = len(said) > 1 and all(s.value < 1 and not s.percent for s in shares)
        # How this table writes its percentages: with a sign, or with decimals.
        counted = (line for line in series if count_evidence(line, sizes) == Counts.SURE)
        percents = [p for line in counted for _, p in line.count_pairs.values() if p.value % 100]
        self._signs = bool(percents) and all(percent.percent for percent in percents)
        self._plain = any(percent.step == 1 and not percent.percent for percent in percents)
        self._decimals = bool(percents) and all(percent.step < 1 for percent in percents)

    def of(self, series: Series, asked: Form | None) -> Form | None:
        """The statistics, or None if nothing settles them. `asked` is what the user says."""
        if asked:
            return _as_asked(asked, series)
        named = next((entry.cell.form for entry in series.given if entry.cell.form), ())
        own = named or series.heading.form
        if own[:1] in (("other",), ("ignored",)) and (series.heading.apart or not series.row):
            return own
        if not series.given:
            return own or series.above or ("ignored",)
        decide = {"n": self._single, "nn": self._pair, "ni": self._triple}.get(series.shape)
        return (decide or self._other)(series, own)

    def _single(self, series: Series, own: Form) -> Form | None:
        signed = any(entry.cell.first.percent for entry in series.given)
        # Down the side of a table, the "count" in "Platelet count" is no statistic.
        in_name = series.row and not series.heading.apart
        if in_name and own in (("count",), ("proportion",), ("other",), ("ignored",)):
            own = ()
        form = own or series.above
        if "count" in form:
            counted = ("cases",) if len(form) > 1 else form
            return ("percent",) if signed else counted if series.whole else None
        if form == ("percent",) and self._all_below_one:  # "Percent urban | 0.22"
            return None
        if len(form) == 1:
            return form
        if series.level:
            return ("percent",) if signed else self._of_levels(series)
        if signed and not own:
            return ("percent",)
        if form:  # One number under "mean (SE)" could be either, unless its column shows which.
            return None if own or series.whole else form[:1]
        if series.whole and adds_up_across(series):
            return ("cases",)
        return self._legend.forms[0] if [len(f) for f in self._legend.forms] == [1] else None

    def _of_levels(self, series: Series) -> Form:
        """Bare numbers that add up to one, to the group's size, or to 100."""
        assert series.block is not None
        group, lines = series.given[0].group, (s for s in series.block.members if s.level)
        total = sum(e.cell.first.value for line in lines for e in line.given if e.group == group)
        if total < 1.5:
            return ("proportion",)
        is_size = total == self._sizes.get(group)
        return ("cases",) if is_size or abs(total - 100) > 4 else ("percent",)

    def _pair(self, series: Series, own: Form) -> Form | None:
        cells, above = [entry.cell for entry in series.given], series.above
        signed = any(cell.shape[:2] == "nn" and cell.parts[1][0].percent for cell in cells)
        counts = count_evidence(series, self._sizes)
        if set(own) == {"count", "percent"}:
            return _CASES if own[0] == "count" else _CASES[::-1]
        if all(cell.first.percent for cell in cells) and own[:1] not in (("mean",), ("median",)):
            has_cases = counts == Counts.SURE and are_exact(series, self._sizes)
            return _CASES[::-1] if has_cases else ("percent",)
        if own == ("percent", "standard error"):
            return own[:1]
        if len(own) > 1 and own[0] in CENTRES and (cells[0].first.percent or not signed):
            return own
        if signed and series.plus_minus:  # `27 ± 8%`
            return ("mean",)
        if counts == Counts.SURE or signed:
            return _CASES if counts == Counts.SURE else None
        if own == ("median",):
            return own
        if own in (("sd",), ("standard error",)):  # "Age (SD)"
            return "mean", *own
        if (
            len(above) > 1
            and above[0] != "count"
            and not (series.plus_minus and above[0] == "median")
        ):
            return _CASES[::-1] if above[1] == "count" else above
        if all(cell.shape == "nnni" for cell in cells):  # `49.7 (17.3); 50.0 [35.0-63.0]`
            quartiles = ("median", "iqr") in self._legend.forms
            return "mean", "sd", "median", "iqr" if quartiles else "range"
        return self._counts_or_measurement(series, own, counts)

    def _counts_or_measurement(self, series: Series, own: Form, counts: Counts) -> Form | None:
        """A pair such as `55 (9)`, which neither its label nor arithmetic settles alone."""
        said = own in (("percent",), ("count",)) and series.heading.apart
        said |= series.above[:1] in (("count",), ("percent",))
        finer, exact = has_finer_percentages(series), counts == Counts.EXACT
        has_unit = bool(_UNIT.search(series.heading.text))
        has_means = bool(self._pair_forms(series, own))
        if own == ("mean",) or counts == Counts.NO:
            is_counted = (
                said and self._legend.weighted and len(series.count_pairs) == len(series.given)
            )
        elif said:
            is_counted = finer or exact or not has_means
        elif self._signs or (self._decimals and not finer):  # Unlike the table's other counts.
            is_counted = False
        elif finer:
            is_counted = self._legend.counts or self._decimals or self._mostly_counts
        elif not has_means:
            is_usual = self._plain or self._mostly_counts
            is_counted = (self._legend.counts or (exact and is_usual)) and not has_unit
        elif exact and self._mostly_counts and not has_unit:
            is_counted = True
        elif (exact or self._legend.counts) and not has_unit:
            return None
        else:
            is_counted = False
        if is_counted:
            return _CASES
        coarseness = pools_like_means(series, self._sizes)
        pools = coarseness is not None and (coarseness < _FINE or self._pooling > 1)
        if pools and not self._legend.forms:
            return "mean", "sd"
        return self._agreed(series, self._pair_forms(series, own))

    def _pair_forms(self, series: Series, own: Form) -> list[Form]:
        """What the legend offers for a pair of numbers."""
        forms = [
            f
            for f in self._legend.forms or self._defaults
            if f[1:] not in (("range",), ("interval",))
        ]
        means = [form for form in forms if form[0] == "mean"]
        if own == ("mean",) or (series.plus_minus and (means or self._has_intervals or not forms)):
            return means or [("mean",)]  # A ± stands after a mean, but may be its standard error.
        if self._legend.plus_minus and self._has_plus_minus:
            return [form for form in forms if form not in means]
        # Where quartiles are printed as intervals, a pair is not a median and their width.
        return means if self._has_intervals or not self._legend.forms else forms

    def _triple(self, series: Series, own: Form) -> Form | None:
        if all(entry.cell.first.percent for entry in series.given) and own[:1] != ("median",):
            return ("percent",)
        if len(own) > 1:
            return own if own[1] in _INTERVALS else own[:1] if own[0] == "median" else None
        above = series.above
        # The "Mean" of "Mean arterial pressure" is not set apart, and yields to the legend.
        is_centre = own == ("median",) or (own == ("mean",) and series.heading.apart)
        if len(above) > 1 and above[1] in _INTERVALS and (not is_centre or own == above[:1]):
            return above
        forms = [
            f for f in self._legend.forms or self._defaults if len(f) == 1 or f[1] in _INTERVALS
        ]
        if centre := own if is_centre else above if above in (("mean",), ("median",)) else ():
            forms = [form for form in forms if form[:1] == centre] or [centre]
        if own == ("iqr",) or (self._quartiles and not forms and not own):
            return "median", "iqr"
        if own and own[0] in _INTERVALS:  # "Age (range)"
            forms = [(form[0], *own) for form in forms if len(form) == 1 or form[1:] == own]
        return self._agreed(series, forms)

    def _agreed(self, series: Series, forms: list[Form]) -> Form | None:
        """The one form on offer, or just the centre if they differ only in their spread."""
        if len({form[0] for form in forms}) != 1:
            return None
        if not self._legend.forms and forms[0] in self._defaults:
            self.by_default.append(series.heading.variable)
        return forms[0] if len(set(forms)) == 1 else forms[0][:1]

    def _other(self, series: Series, own: Form) -> Form | None:
        form = own or series.above
        if series.shape == "fn":
            return _CASES
        if series.shape == "i":
            return form if form and form[0] in _INTERVALS else ("ignored",)
        if series.shape != "f":
            return None
        for entry in series.given:  # 60/40 is two levels, and 120/80 no count at all.
            cases, base = entry.cell.first.value, entry.cell.parts[0][-1].value
            size = self._sizes.get(entry.group, math.nan)
            is_plain = base >= _MOST_OF * size and not 0 < cases == size - base
            if not (is_plain or "count" in form):
                return None
            if (
                cases > base
                or base > size
                or (0 < cases == size - base and base < size / 2 + cases)
            ):
                return None
        return ("cases",)


def _as_asked(asked: Form, series: Series) -> Form:
    if asked == ("percent",) and series.count_pairs and not series.given[0].cell.first.percent:
        return "unused", "percent"
    return tuple("cases" if name == "count" else name for name in asked)


def possible_statistics(series: Series) -> tuple[str, ...]:
    """What cells of this shape could hold, in words that the user could give."""
    by_shape = {
        "n": ("mean", "median", "%", *["n"] * series.whole),
        "nn": ("mean (SD)", "mean (SE)", "median (IQR)", *["n (%)"] * bool(series.count_pairs)),
        "ni": ("median (IQR)", "median (range)", "mean (range)", "mean (CI)"),
    }
    return by_shape.get(series.shape, ())
