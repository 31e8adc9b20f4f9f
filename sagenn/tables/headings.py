"""What a label says: "age_mean", "SD cost", "Smoker %", "cost, median [Q1,Q3]"."""

import re
import sys
from dataclasses import dataclass, field
from functools import lru_cache

# The statistics in a cell, in the order of its numbers, such as ("mean", "sd").
Form = tuple[str, ...]

_LEVEL = r"(?:\d\d ?% ?)?"
# Longer phrases come first. Many are recognised only so that they are never taken for a mean.
_WORDS = {
    "other": r"(?:geometric|harmonic|trimmed|geo|ls|least squares|adjusted) ?means?|trimmed"
    r"|cum(?:ulative|\.)? ?(?:percent|freq(?:uency)?|%)?|sum(?: of \w+)?|mode|cv|mad|gsd"
    r"|skew(?:ness)?|kurtosis|(?:crude|age.adjusted) rate",
    "ignored": r"(?:n|no\.|number|%)[ .-]?miss(?:ing)?|miss(?:ing)?|p[ .-]?val(?:ue)?s?|p|test|smd"
    r"|unique|top|vars|complete rate|hist",
    "standard error": r"(?:s\.?e\.?m?\.?|st(?:d|andard)?\.? ?err(?:or)?s?\.?)"
    r"(?:[ (](?:of )?(?:the )?mean\)?)?",
    "margin of error": r"moe|margin(?: of error)?",
    "sd": r"st(?:d|andard)?\.? ?dev(?:iation)?s?\.?|s\.?d\.?|sds|std\.?"
    r"|[ée]cart.type|standardabweichung|(?<=[(±])d[eps]|(?<=± )d[eps]|标准差|標準偏差|표준편차",
    "mean": r"(?:arithmetic |weighted )?means?|avg\.?|average|m(?=(?:\W{1,4}| and )s[de]\b)"
    r"|m[eé]dia(?=\W{1,4}(?:d[eps]|sd)\b)|moyenne|mittelwert|mw(?=\W{1,4}sd)|平均[值値数]?|均[值数]|평균",
    "variance": r"variance|var",
    "median": r"medians?|m[eé]dian[ae]|中位数|中央値|중앙값|med(?=\W{1,4}iqr)|mdn"
    r"|p50|q2|50 ?%|50th(?: percentile| pctl)?",
    "iqr": r"iqr(?! (?:l|u|low|high|lower|upper)$)|inter-?quartile(?: ranges?)?"
    r"|四分位\w{0,3}|quartiles|25(?:th)?[-–/, ]+75(?:th)?(?: percentiles?)?",
    "q1": r"q1|lq|iqr l(?:ow(?:er)?)?|[pq]25|25 ?%|25th(?: percentile| pctl)?"
    r"|(?:1st|first|lower) (?:quartile|qu\.?)|pctl ?\(25\)",
    "q3": r"q3|uq|iqr (?:u(?:pper)?|high)|[pq]75|75 ?%|75th(?: percentile| pctl)?"
    r"|(?:3rd|third|upper) (?:quartile|qu\.?)|pctl ?\(75\)",
    "interval": rf"{_LEVEL}(?:c\.?i\.?|confidence (?:interval|limit)s?)(?: for mean)?"
    rf"(?: (?:lower|upper))?|{_LEVEL}(?:lower|upper|lcl|ucl)(?: bound| {_LEVEL}cl for mean)?",
    "percentile": r"p\d{1,3}|\d\d?(?:\.\d)?%|\d\d?th(?: percentile| pctl)?",
    "range": r"ranges?",
    "min": r"min(?:imum(?: value)?)?",
    "max": r"max(?:imum(?: value)?)?",
    "unweighted count": r"unweighted (?:n|count|sample size|frequency)|n \(?unweighted\)?",
    "percent": r"(?:weighted|valid|col(?:umn)?) (?:%|percent(?:age)?|pct)"
    r"|(?:%|percent(?:age)?s?|pct\.?)(?: weighted)?|per cent|perc",
    "proportion": r"proportions?|prop\.?|share|fraction|frac",
    "count": r"n (?:\(total\)|(?:total|valid|available|with data|non.?missing)$)"
    r"|(?:subjects|patients|participants) with data"
    r"|(?:no\.|number) of (?:patients|participants|subjects)(?= ?\((?:%|percent))"
    r"|(?:weighted |total |valid |available )?(?:n ?obs|n|counts?|no\.|number)"
    r"|(?:sample|group) size|freq(?:uency)?\.?|obs\.?|observations|(?<=[,—–-] )no(?= ?\(%)",
}
_NAMES = list(_WORDS)
_WORD = re.compile(
    r"(?:(?<![^\W_])|(?=[%\u4e00-\u9fff]))(?:"
    + "|".join(f"(?P<w{number}>{words})" for number, words in enumerate(_WORDS.values()))
    + r")(?:(?![^\W_])|(?<=[%.)\u4e00-\u9fff]))",
    re.IGNORECASE,
)
_BETWEEN = re.compile(r"(?i)(?:[\s,;:/()\[\]±+&\-–—.]|\b(?:and|or|with|to)\b)*")
_MARKS = "*†‡§¶¹²³ᵃᵇᶜᵈᵉ"
_PEOPLE = re.compile(
    r"(?i)(?:(?:total|study|number of|no\.? of|n|#(?: of)?) )*"
    r"(?:patients|participants|subjects|respondents|people|persons|individuals|records|rows|pts"
    r"|population|observations|admissions|encounters|sample size.{0,10}|size)"
    r"(?:,? ?\(?(?:n|no\.)\)?)?"
)
_TOTAL = re.compile(
    r"(?i)(?:grand |pooled )?totals?|overall|all|(?:total|whole|full|entire|overall|all)(?: study)?"
    r" (?:sample|cohort|population|group|groups|patients|participants|subjects|respondents|rows)"
)
_VARIABLES = re.compile(
    r"(?i)(?:(?:baseline|patient|participant|demographic|clinical|skim|dependent:.*) ?)?"
    r"(?:variables?|characteristics?|var|var ?name|measures?|features?|covariates?|parameters?"
    r"|indicator|metric|statistic|label|demographics|descriptive statistics)|dependent:.*"
)
_UNIT = re.compile(
    r"(?i) ?(?:[,—–]| -) ?(?:y|yrs?|years?|mo|months?|wk|weeks?|d|days?|h|kg|cm|mm ?hg|points"
    r"|[^\s(]+/[^\s)]{2,}(?: m\S*)?)$(?<!n/n)"
)
_BAND = re.compile(r"(?:[<>≤≥]=? ?|\d%? ?(?:[–-]|to) ?(?!75))\d+ ?%$")  # "<50%" is no median.
_SPREADS = ("sd", "standard error", "iqr", "range", "interval", "margin of error")
_LONGEST = 300

TRUTH = {"0": 0, "no": 0, "n": 0, "false": 0, "1": 1, "yes": 1, "y": 1, "true": 1}
CENTRES = ("mean", "median")
SHARES = ("count", "percent", "proportion")


@dataclass(frozen=True)
class Heading:
    """A variable, empty if none is named, and its statistics.

    Attributes:
        text: The whole label. It is the name if the cells show that a word was no statistic.
        apart: Whether the statistics are set apart from the name. In "Platelet count" they are not.
    """

    variable: str
    form: Form = ()
    text: str = field(default="", compare=False, repr=False)
    apart: bool = field(default=True, compare=False, repr=False)

    @property
    def bare(self) -> bool:
        """Whether it is statistics alone."""
        return bool(self.form) and not self.variable

    def has(self, *statistics: str) -> bool:
        """Whether it names any of these."""
        return any(statistic in self.form for statistic in statistics)


def is_total(label: str) -> bool:
    """Whether a label stands for the whole sample."""
    return bool(_TOTAL.fullmatch(label.strip(f"()[]:{_MARKS}")))


def heads_variables(label: str) -> bool:
    """Whether a column's heading says that variables are listed under it."""
    return bool(_VARIABLES.fullmatch(label.replace("_", " ").strip(f" :{_MARKS}")))


def statistics_in(text: str, start: int = 0, end: int = sys.maxsize) -> Form:
    """Every statistic that a text names, with "Q1, Q3" as one and "min-max" as one.

    >>> statistics_in("Median [Min, Max] or n/N (%)")
    ('median', 'range', 'count', 'percent')
    """
    words = (word for word in _WORD.finditer(text) if start <= word.start() < end)
    names = " / ".join(map(_name, words))
    for pair, one in (
        *(("q1 / q3", "iqr"), ("min / max", "range"), ("count / count", "count")),
        *(("iqr / iqr", "iqr"), ("sd / sd", "sd"), ("percent / percent", "percent")),
    ):
        names = names.replace(pair, one)
    return tuple(filter(None, names.split(" / ")))


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Split a label into its variable and its statistics.

    >>> parse_heading("Age, mean (SD), y")
    Heading(variable='Age', form=('mean', 'sd'))
    >>> parse_heading("Median stay (IQR) - days"), parse_heading("median_income_mean").variable
    (Heading(variable='stay', form=('median', 'iqr')), 'median_income')
    """
    if ours := re.fullmatch(r"(?s)(.+)(?<!_mean)_(mean|sd|median|q1|q3)", text):
        return Heading(ours[1], (ours[2],), text)
    if len(text) > _LONGEST:
        return Heading(text, (), text)
    text = " ".join(text.split()).rstrip(f"{_MARKS}:")
    # Underscores become spaces one for one, so the variable can be cut from the original.
    plain = re.sub(r"_|(?<=\w\w)\.(?=[^\W\d]\w)", " ", text)
    if _PEOPLE.fullmatch(plain.strip()):
        return Heading("", ("count",), text)
    if (unit := _UNIT.search(text)) and (without := parse_heading(text[: unit.start()])).bare:
        return Heading("", without.form, text)  # "Mean (SD), y"
    runs = _runs(plain)
    if not runs or _BAND.search(plain):
        return Heading(text, (), text)
    if len(runs) == 1 and _BETWEEN.fullmatch(plain[: runs[0][0]] + plain[runs[0][1] :]):
        return Heading("", statistics_in(plain), text)
    return _phrase(text, plain, runs) or _single_words(text, plain, runs)


def _name(word: re.Match[str]) -> str:
    return _NAMES[int(str(word.lastgroup)[1:])]


def _runs(plain: str) -> list[tuple[int, int]]:
    """Where statistics follow one another with only punctuation between them."""
    runs: list[tuple[int, int]] = []
    for word in _WORD.finditer(plain):
        if runs and _BETWEEN.fullmatch(plain[runs[-1][1] : word.start()]):
            runs[-1] = runs[-1][0], word.end()
        else:
            runs.append(word.span())
    return runs


def _phrase(text: str, plain: str, runs: list[tuple[int, int]]) -> Heading | None:
    """A phrase such as "mean (SD)" or "n (%)" is a statistic wherever it stands."""
    for start, end in reversed(runs):
        words = (word for word in _WORD.finditer(plain) if start <= word.start() < end)
        centres = [word for word in words if _name(word) in CENTRES]
        start = centres[0].start() if centres else start  # "Platelet count, mean (SD)"
        form = statistics_in(plain, start, end)
        before, after = _trimmed(text[:start]), _trimmed(text[end:].lstrip(")] "))
        apart = bool(re.search(r"[,;:(\[—–] ?$| - $", plain[:start]))
        if centres and ((len(form) > 1 and form[1] not in SHARES) or (apart and before)):
            return Heading(before or after, form, text)  # What follows is a unit.
        if set(form) == {"count", "percent"}:  # What follows is a level, or a footnote's letter.
            after = re.sub(r"^of \w+$|^[a-f]$", "", after)
            return Heading(f"{before} {after}".strip(), form[:2], text)
        if form in (("percent", "interval"), ("percent", "standard error")) and apart:
            return Heading(before, form, text)
    return None


def _single_words(text: str, plain: str, runs: list[tuple[int, int]]) -> Heading:
    """A lone word is a statistic only at the start or the end: "Mean age", "cost_se"."""
    words = list(_WORD.finditer(plain))
    first, last = (_name(words[0]),), statistics_in(plain, *runs[-1])
    before_last = plain[: runs[-1][0]]
    opens = not plain[: runs[0][0]].strip("( ")
    closes = not plain[runs[-1][1] :].strip(")] ")
    bracketed = before_last.rstrip().endswith(("(", "["))
    apart = bracketed or bool(re.search(r"[,;:—–] ?$| - $", before_last))
    rest = len(plain) - len(re.sub(r"(?i)^[ ,:.)]*(of )?", "", plain[words[0].end() :]))
    if opens and first[0] in CENTRES:
        if len(runs) > 1 and last[0] in _SPREADS and (apart or last[0] != "range"):
            form = first + last if apart else last  # "Mean age (SD)", but "Mean age SD"
            return Heading(_trimmed(text[rest : runs[-1][0]]), form, text)
        if not (closes and len(runs) > 1 and (last[0] in CENTRES or (apart and not bracketed))):
            return Heading(_trimmed(text[rest:]), first, text, apart=False)
    if closes and last[0] == "ignored" and "miss" in plain.lower():  # "BMI missing, %"
        return Heading(text, ("ignored",), text)
    start = runs[-1][0] if len(last) == 1 else words[-1].start()
    if closes and (name := _trimmed(text[:start])):
        return Heading(name, last[-1:], text, apart or last[-1] == "percent")
    if opens and first[0] not in ("ignored", "percentile", "interval") and text[rest:]:
        return Heading(_trimmed(text[rest:]), first, text, apart=False)
    return Heading(text, ("percent",) if "%" in text else (), text, apart=False)


def _trimmed(name: str) -> str:
    name = re.sub(r"(?:[ _,;:.(\[—–]|(?<!\w)-)+$", "", name.lstrip(" _,;:.—–-"))
    return name + ")" * (name.count("(") - name.count(")"))
