"""Who the sample is. Groups are added up only where they can be different people."""

import math
import re
from collections import defaultdict
from itertools import combinations

from sagenn.tables.checks.sizes import Sizes
from sagenn.tables.checks.values import Values
from sagenn.tables.series import Block, Group, Series
from sagenn.tables.sheet import Sheet
from sagenn.tables.source import Source
from sagenn.text import listing, loose

UNTIED = "No printed total ties together"

_NESTED = re.compile(
    r"(?i)\b(before|after|pre|post)\W*(\w+.){0,2}(exclu|match|weight|imput|adjust|psm|iptw|clean)"
    r"|\b(eligible|analytic(al)?|per.protocol|m?itt|intention.to.treat|sub(set|sample|cohort)"
    r"|complete.cases?|imputed|(un)?weighted|(un)?matched (cohort|sample)|trimmed"
    r"|enrolled|screened"
    r"|(full|entire|whole|original) (data|sample|cohort)|(safety|analysis) (set|population))\b"
)
_FIRST_VISIT = re.compile(r"(?i)\b(baseline|enrol+ment|admission|pre|pre-?(test|op\w*)|before)\b")
_VISIT = re.compile(
    r"(?i)\b(follow.?up|endline|end of|discharge|post|post-?(test|op\w*)|after"
    r"|(visit|wave|term|round|time|week|month|day|year) ?\d\d?|\d+.(week|month|day|year)s?)\b"
)
_NUMBERED_VISIT = re.compile(r"(?i)\b(visit|wave|term|round|time|week|month|day) ?\d\d?\b")
# Labels of which nobody has two.
_EXCLUSIVE = re.compile(
    r"(fe)?males?|(wo)?men|[fm]|boys|girls|yes|no|true|false|[01]|alive|dead|died|urban|rural"
    r"|(non.hispanic )?(black|white|asian)|hispanic|others?|(north|south)?(east|west)?"
)
_NEGATION = re.compile(r"\b(?:(?:no|not|with|without) |non[ -]?)|[<>≤≥] ?")
_THRESHOLD = re.compile(r"^[^\d/]*[>≥]=? ?\d[^/]*$")
_PANEL = re.compile(r"(?i)\b(panel|level|sample)\b")
# Columns are too alike if separate samples would be so near with a smaller chance than this.
_CHANCE = 1e-5
_MOST_COMPARED = 12


def require_different_people(
    values: Values, sizes: Sizes, groups: list[Group], in_columns: bool, prose: str
) -> None:
    """Ask which of some groups, that no total ties together, is the target."""
    labels = [group.label for group in groups]
    tiers = _tiers(sizes, groups)
    if inner := _place_inside_another(labels):
        why = f"{inner[0]!r} lies inside {inner[1]!r}"
    elif in_columns and len(tiers) > 1 and _are_unclear(tiers, labels):
        why = f"the columns under {listing(tiers)} may be the same people"
    elif in_columns and _are_nested(groups):
        why = f"the columns {listing(labels)} seem to be samples of which one lies inside another"
    elif _are_visits(labels, in_columns):
        why = f"{listing(labels)} seem to be the same people at different times"
    elif not in_columns or len({group.grouping for group in groups}) > 1:
        return
    elif len({label.partition(", column ")[0] for label in labels}) < len(labels):
        why = f"the columns {listing(labels)} repeat a heading, and may be the same people"
    elif not re.search(r"(?i)match", prose) and (pair := _too_alike(values, sizes, groups)):
        why = f"the columns {listing(pair)} are more alike than separate samples could be"
    else:
        return
    raise ValueError(
        f"In {values.name}, {why}, so they cannot be added up. Name the target with the option "
        f"column, which takes one heading or a list. {_if_different(sizes, groups)}".strip()
    )


def warn_of_pooling(values: Values, sizes: Sizes, groups: list[Group], source: Source) -> None:
    """Say that columns were added up, unless their labels show that they make one whole."""
    labels = [group.label for group in groups]
    if not (_are_exclusive(labels) or source.tells_apart(labels)):
        values.remarks.doubts.append(
            f"{UNTIED} the columns {listing(labels)} of {values.name}. They were pooled as "
            f"{sum(sizes[group] for group in groups):,.0f} different people, as a trial's arms "
            "are. If the target is only some of them, name those with column=. If it is all, "
            "give that total as n=."
        )


def one_panel(
    name: str, series: list[Series], wanted: tuple[str, ...]
) -> tuple[list[Series], tuple[str, ...]]:
    """Where blocks of lines count different units, keep the one among `wanted`, or ask."""
    counts: dict[Block, float] = {}
    for line in series:
        if line.block and line.in_column == ("count",) and line.given and not line.count_pairs:
            is_measured = any(s.row == line.row and "mean" in s.in_column for s in series)
            most = max(entry.cell.first.value for entry in line.given) * is_measured
            counts[line.block] = max(counts.get(line.block, 0), most)
    panels = {block.heading.text: block for block, count in counts.items() if count}
    sizes = [counts[block] for block in panels.values()] or [0]
    are_named = all(map(_PANEL.search, panels))
    listed = [frozenset(s.heading.variable for s in block.members) for block in panels.values()]
    are_repeated = len(set(listed)) < len(listed) and len(listed[0]) > 1
    if max(sizes) <= min(sizes) * (1.05 if are_named else 2) and not are_repeated:
        return series, wanted
    about = {label: f" ({counts[block]:,.0f} rows)" for label, block in panels.items()}
    label, rest = _picked(name, about, wanted)
    return [line for line in series if line.block is panels[label]], rest


def one_sample(sheet: Sheet, wanted: tuple[str, ...]) -> tuple[str, ...]:
    """Of blocks such as "Before matching" and "After matching", cut the sheet to one, or ask."""
    starts = {
        line.text(0): i
        for i, line in enumerate(sheet.lines)
        if _NESTED.search(line.text(0)) and not any(cell.text for cell in line.cells[1:])
    }
    if len(starts) < 2:
        return wanted
    label, rest = _picked(sheet.name, dict.fromkeys(starts, ""), wanted)
    end = min((i for i in starts.values() if i > starts[label]), default=len(sheet.lines))
    sheet.lines[:] = sheet.lines[starts[label] + 1 : end]
    return rest


def _picked(
    name: str, panels: dict[str, str], wanted: tuple[str, ...]
) -> tuple[str, tuple[str, ...]]:
    """The panel that the option column names, and the rest of that option."""
    for label in panels:
        if loose(label) in map(loose, wanted):
            return label, tuple(text for text in wanted if loose(text) != loose(label))
    told = listing((f"{label!r}{about}" for label, about in panels.items()), quote=False)
    raise ValueError(
        f"{name} has panels that count different samples or units: {told}. Name the target's with "
        "the option column."
    )


def _if_different(sizes: Sizes, groups: list[Group]) -> str:
    known = all(sizes[group] > 0 for group in groups)
    return "Only if nobody is counted twice, give the sum of their sizes as n." * known


def _tiers(sizes: Sizes, groups: list[Group]) -> dict[str, float]:
    """The upper headings, and the rows under each."""
    tiers: dict[str, float] = defaultdict(float)
    for group in groups:
        tiers[group.label.rpartition(" / ")[0] or group.grouping] += sizes[group]
    return tiers


def _are_unclear(tiers: dict[str, float], labels: list[str]) -> bool:
    """Tiers are clear if they part the sample, as sexes do, or if each splits all of it anew."""
    if any(" / " in label for label in labels):
        return not _are_exclusive(list(tiers))
    return _are_exclusive(list(tiers)) or min(tiers.values()) < 0.9 * max(tiers.values())


def _are_exclusive(labels: list[str]) -> bool:
    """Whether they are such as `Men` and `Women`, or `Stroke` and `No stroke`."""
    plain = [loose(label) for label in labels]
    if len(plain) == 2 == len(set(plain)) and len({_NEGATION.sub("", p) for p in plain}) == 1:
        return True
    return all(part and _EXCLUSIVE.fullmatch(part) for p in plain for part in p.split(" / "))


def _are_nested(groups: list[Group]) -> bool:
    labels = [group.label for group in groups]
    above = [label for label in labels if _THRESHOLD.search(label)]
    is_named = any(_NESTED.search(f"{group.grouping} {group.label}") for group in groups)
    return (is_named and not _are_exclusive(labels)) or len(above) == len(labels)


def require_one_visit(name: str, groups: list[Group]) -> None:
    """The columns under the heading that the user picked may still be the same people."""
    if _are_visits([group.label.rpartition(" / ")[2] for group in groups], in_columns=True):
        raise ValueError(
            f"In {name}, {listing(group.label for group in groups)} seem to be the same people at "
            "different times. Name one of them with the option column."
        )


def is_visit(label: str) -> bool:
    """Whether a heading names a time."""
    return bool(_FIRST_VISIT.search(label) or _VISIT.search(label))


def _are_visits(labels: list[str], in_columns: bool) -> bool:
    first = [label for label in labels if _FIRST_VISIT.search(label)]
    later = [label for label in labels if _VISIT.search(label) and label not in first]
    numbered = {found[0] for found in map(_NUMBERED_VISIT.search, labels) if found}
    by_menopause = any("menopaus" in label.lower() for label in labels)
    return (bool(first and later) and not by_menopause) or (in_columns and len(numbered) > 1)


def _place_inside_another(labels: list[str]) -> tuple[str, str] | None:
    """Such as `Kings County, New York` beside `New York`."""
    known = set(labels)
    for label in labels:
        if ", " in label and (outer := label.rpartition(", ")[2]) in known:
            return label, outer
    return None


def _too_alike(values: Values, sizes: Sizes, groups: list[Group]) -> list[str]:
    """Two groups whose differences are far smaller than their standard errors."""
    for pair in combinations(groups[:_MOST_COMPARED], 2):
        # The levels of one variable move together, so each variable counts once.
        squares = {
            variable.partition("=")[0]: square
            for variable in reversed(values.figures)
            if variable and not math.isnan(square := _squared_z(values, sizes, variable, pair))
        }
        half, total = len(squares) / 2, sum(squares.values())
        # The first term of the chi-squared distribution's series, which bounds it from above.
        if half > 1 and half * math.log(total / 2) - math.lgamma(half + 1) < math.log(_CHANCE):
            return [group.label for group in pair]
    return []


def _squared_z(values: Values, sizes: Sizes, variable: str, pair: tuple[Group, Group]) -> float:
    """With the difference widened by half of what rounding allows. NaN without a spread."""
    centres, variance, rounding = [], 0.0, 0.0
    for group in pair:
        figures = values.figures[variable].get(group, {})
        centre = figures.get("mean") or figures.get("proportion")
        if centre is None or not sizes[group] > 0:
            return math.nan
        own = centre.value * (1 - centre.value)
        own = values.value(variable, group, "sd") ** 2 if "mean" in figures else own
        centres.append(centre.value)
        variance, rounding = variance + own / sizes[group], rounding + centre.step / 4
    return (abs(centres[0] - centres[1]) + rounding) ** 2 / variance if variance > 0 else math.nan
