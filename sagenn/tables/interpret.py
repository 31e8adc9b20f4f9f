"""From a layout's series to checked values."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

from sagenn.tables.checks import pairs, scale
from sagenn.tables.checks.accounts import settle_accounts
from sagenn.tables.checks.levels import counts_missing_rows, mark_levels, name_of
from sagenn.tables.checks.meaning import Meanings, possible_statistics
from sagenn.tables.checks.shares import drop_missing_levels, settle_shares
from sagenn.tables.checks.sizes import (
    Sizes,
    implied_sizes,
    one_count_each,
    printed_size,
    sizes_from_variables,
    stated_sizes,
)
from sagenn.tables.checks.values import Values, check_order
from sagenn.tables.estimates import take_estimates
from sagenn.tables.headings import CENTRES, SHARES, Form
from sagenn.tables.legend import read_legend
from sagenn.tables.reading import Reading, form_of
from sagenn.tables.series import Found, Series
from sagenn.tables.sheet import Sheet
from sagenn.tables.source import Source
from sagenn.text import choose, listing, loose


def interpret(sheet: Sheet, found: Found, reading: Reading, source: Source) -> tuple[Values, Sizes]:
    """Run the checks in order."""
    values, prose = Values(sheet.name), [*sheet.above, found.prose, *sheet.below]
    legend = read_legend("\n".join(prose))
    series = [line for line in found.series if not _is_size(line)]
    for line in one_count_each(values, list(filter(_is_size, found.series)), series):
        values.add("", line, (*line.heading.form, "percent")[:2])
    values.groups |= {entry.group: None for line in series for entry in line.entries}
    values.estimates = [] if sheet.ours else take_estimates(series, reading)
    taken = {estimate.series for estimate in values.estimates}
    labels = {loose(text) for s in taken for text in (s.heading.variable, s.heading.text)}
    asked = {name: words for name, words in reading.statistics.items() if loose(name) not in labels}
    series, reading = [s for s in series if s not in taken], replace(reading, statistics=asked)

    sizes = stated_sizes(values, series, sheet.below)
    whole = reading.n or printed_size([*sheet.above, found.prose])
    if whole and len(values.groups) == 1 and not sizes:
        sizes = dict.fromkeys(values.groups, whole)
    series = pairs.with_two_levels_split(series, sizes)
    for block in {line.block for line in series if line.block}:
        pairs.percentages_for_proportions(block)
    mark_levels(series, sizes)
    sizes = implied_sizes(values, series, sizes)
    meanings = Meanings(series, sizes, legend, found.defaults)
    forms = _forms(values, series, meanings, reading)
    _settle_by_scale(values, forms, sizes, source, has_legend=bool(legend.forms))
    _read_variables(values, forms, has_source=bool(source.variables))
    check_order(values)
    sizes = sizes_from_variables(values, sizes)
    incomplete = {s.block.heading.variable for s in series if s.block and counts_missing_rows(s)}
    settle_shares(values, sizes, legend.weighted, incomplete)
    if not sheet.ours:
        drop_missing_levels(values, found.missing)
        settle_accounts(values, series, found.unread)
        scale.veto(values, source, set(reading.units))
    values.note(
        "The table has no legend, so",
        meanings.by_default,
        " are read as its program prints them by default: mean (SD), or median (Q1, Q3).",
    )
    return values, sizes


def _is_size(series: Series) -> bool:
    return series.heading.bare and series.heading.form[0] in (*SHARES, "unweighted count")


def _forms(
    values: Values, series: list[Series], meanings: Meanings, reading: Reading
) -> dict[Series, Form | None]:
    """What the user and the table say that each series holds."""
    asked = _asked_forms(values.name, series, reading)
    otherwise = form_of(reading.statistics["*"]) if "*" in reading.statistics else None
    return {
        line: meanings.of(line, asked.get(line)) or (otherwise and meanings.of(line, otherwise))
        for line in series
        if not counts_missing_rows(line)
    }


def _settle_by_scale(
    values: Values, forms: dict[Series, Form | None], sizes: Sizes, source: Source, has_legend: bool
) -> None:
    """Fill in `forms` where a variable's type and scale allow only one."""
    settled, likely = [], []
    others = {form for line, form in forms.items() if form and line.shape == "nn"}
    is_usual = others - {("cases", "percent")} == {("mean", "sd")}
    for line in [line for line, form in forms.items() if not form]:
        name = line.heading.variable
        if own := source.like(name):
            forms[line] = scale.form_by_source(line, own, sizes)
            settled += [name] if forms[line] else []
        is_open = not (forms[line] or has_legend or (own and own.is_share))
        if is_open and scale.is_mean_and_sd(line, sizes, is_usual):
            forms[line] = "mean", "sd"
            likely.append(name)
    values.note("Your rows' types and scales show which statistics", settled, " hold.")
    if likely:
        values.remarks.doubts.append(
            f"{values.name} does not say which statistics it gives for {listing(likely)}. By "
            "their size they are means and SDs. If not, correct that with the option statistics."
        )


def _read_variables(values: Values, forms: dict[Series, Form | None], has_source: bool) -> None:
    measured = {line.row for line, form in forms.items() if form and form[0] in CENTRES}
    names = {
        line: name_of(line, form or ("",), line.row in measured or not (form or line.inside)) or "y"
        for line, form in forms.items()
    }
    # A label that is repeated under other lines, or a sex under "Smokers", is a part of that line.
    parents = Counter(name for name, _ in {(name, line.under) for line, name in names.items()})
    for line, name in names.items():
        if line.under and (parents[name] > 1 or _is_sex_within(line)):
            names[line] = f"{line.under} / {line.heading.variable}"
    # The same label under two headings is two variables.
    places = Counter(name for name, _ in {(name, line.block) for line, name in names.items()})
    for line, form in forms.items():
        if line.block and places[names[line]] > 1 and "=" not in names[line]:
            names[line] = f"{line.block.heading.variable}={names[line]}"
        if form:
            values.add(names[line], line, form)

    unclear = {names[line]: line for line, form in forms.items() if not form}
    unclear = {name: line for name, line in unclear.items() if not values.has_centre(name)}
    if unclear:
        values.left_out |= {name: possible_statistics(line) for name, line in unclear.items()}
        name, first = next((name, line.given[0]) for name, line in unclear.items())
        choices = values.left_out[name]
        values.remarks.doubts.append(
            f"Left out {listing(unclear)}: {values.name} does not settle which statistic it gives "
            f"({first.where}: {first.cell.text!r}). Look it up and say so with the option "
            f"statistics{'' if has_source else ', or give your own rows as source'}."
            + f" {name!r} may be {' or '.join(map(repr, choices))}."
            * bool(choices)
        )


def _is_sex_within(line: Series) -> bool:
    is_sex = re.fullmatch(r"(?i)(fe)?males?|(wo)?men", line.heading.variable)
    return bool(is_sex and line.count_pairs) and not re.search(r"(?i)sex|gender|age", line.under)


def _asked_forms(name: str, series: list[Series], reading: Reading) -> dict[Series, Form]:
    """What the user says of each series, by its label or by the heading above it."""
    labelled: dict[str, list[Series]] = defaultdict(list)
    for line in series if reading.statistics else ():
        own, parent = line.heading, line.block.heading.variable if line.block else ""
        labels = {own.variable or "y", own.text, parent, parent and f"{parent}={own.variable}"}
        for label in labels - {""}:
            labelled[label].append(line)
    return {
        line: form_of(words)
        for label, words in reading.statistics.items()
        if label != "*"
        for line in labelled[choose(label, list(labelled), f"variable of {name} in statistics:")]
    }
