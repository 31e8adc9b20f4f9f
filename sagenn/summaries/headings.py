"""What a heading says: "age_mean", "SD cost", "Smoker %", "cost, median [Q1,Q3]"."""

import re
from dataclasses import dataclass, field

# Those in USABLE are read. The others are recognised so that they are never taken for those.
_WORDS = {
    "mean": r"(?:arithmetic )?means?|avg\.?|average",
    "sd": r"s\.?d\.?|std\.?|st(?:d|andard)?\.? ?dev(?:iation)?\.?",
    "variance": r"var|variance",
    "count": r"n|counts?|no\.|number|size|sample size|freq(?:uency)?|n ?obs|obs|observations"
    r"|weighted (?:n|count)",
    "unweighted count": r"unweighted (?:n|count|sample size)",
    "proportion": r"proportion|prop\.?|share|fraction|frac",
    "percent": r"%|percent(?:age)?|per cent|pct\.?|perc",
    "median": r"medians?|mdn|p50|50%",
    "standard error": r"s\.?e\.?m?\.?|st(?:d|andard)?\.? ?err(?:or)?\.?(?: of)?(?: the)?(?: mean)?"
    r"|se (?:of )?(?:the )?mean",
    "margin of error": r"moe|margin(?: of error)?|(?:\d\d ?% )?(?:c\.?i\.?|confidence interval)"
    r"|(?:\d\d ?% )?(?:ci )?(?:lower|upper|lcl|ucl)",
    "other statistic": r"iqr|q[13]|q1 ?[,;-] ?q3|min ?[,;-] ?max|min(?:imum)?|max(?:imum)?|range"
    r"|\d\d?%|p\d\d|sum|mode|cv|(?:geometric|harmonic|trimmed|geo) ?mean|interquartile range",
    "ignored": r"missing|n missing|p|p[ -]?value|test|smd|unique|top",
}
USABLE = ("mean", "sd", "variance", "count", "unweighted count", "proportion", "percent")

_ANY = "|".join(f"(?:{words})" for words in _WORDS.values())
_WORD = rf"(?:{_ANY})"
# One statistic, or one with another after it: "mean (SD)", "mean ± SD", "n (%)".
_PHRASE = (
    rf"(?P<first>{_WORD})"
    rf"(?: ?[(\[] ?(?P<second>{_WORD}) ?[)\]]| ?(?:±|\+/?-|/) ?(?P<other>{_WORD}))?"
)
_SUFFIX = re.compile(
    rf"(?P<name>.*?)(?:^|[ ,;:.—–-]+|(?=%)| ?(?P<open>[(\[])){_PHRASE}(?(open) ?[)\]])",
    re.IGNORECASE,
)
_PREFIX = re.compile(rf"{_PHRASE}(?:[ ,:.]+|(?<=%))(?:of )?(?P<name>.+)", re.IGNORECASE)
# "Age, mean (SD), years": a unit or a footnote's letter after the statistics.
_TRAILER = re.compile(
    rf"(?P<heading>.*\b{_WORD} ?[(\[] ?{_WORD} ?[)\]])(?:, [^,]+| ?\[[^\[\]]+\]|[a-z])",
    re.IGNORECASE,
)
_PEOPLE = re.compile(r"(?i)patients|participants|subjects|respondents|people|records|population")
_TOTAL = re.compile(
    r"(?i)(?:grand )?totals?|overall|all|(?:total|whole|full) (?:sample|cohort|population)"
    r"|all (?:groups|patients|participants|subjects|rows)"
)
_LONGEST = 300


@dataclass(frozen=True)
class Heading:
    """A variable, empty if none is named, and its statistics in the order that cells give them."""

    variable: str
    statistics: tuple[str, ...] = ()
    text: str = field(default="", compare=False, repr=False)

    def has(self, *statistics: str) -> bool:
        """Whether it names any of these."""
        return any(statistic in self.statistics for statistic in statistics)


def is_total(label: str) -> bool:
    """Whether a label stands for the whole sample."""
    return bool(_TOTAL.fullmatch(label.strip("():*†‡¹²³")))


def parse_heading(text: str) -> Heading:
    """Split a heading into its variable and its statistics.

    >>> parse_heading("Age, mean (SD)")
    Heading(variable='Age', statistics=('mean', 'sd'))
    >>> parse_heading("median_income_mean").variable, parse_heading("SE of mean age").statistics
    ('median_income', ('standard error',))
    """
    if ours := re.fullmatch(r"(?s)(.+)_(mean|sd)", text):
        return Heading(ours[1], (ours[2],))
    if len(text) > _LONGEST:
        return Heading(text)
    # Underscores become spaces one for one, so the variable can be cut from the original.
    text = " ".join(text.split()).rstrip("*†‡¹²³ᵃᵇᶜ:")
    if _PEOPLE.fullmatch(text):
        return Heading("", ("count",), text)
    trailed = _TRAILER.fullmatch(text)
    plain = (trailed["heading"] if trailed else text).replace("_", " ")
    found = _SUFFIX.fullmatch(plain)
    start = _PREFIX.fullmatch(found["name"]) if found else None
    if found and start and _statistics(start)[0] in ("mean", "median"):
        last = _statistics(found)
        if found["open"] and last[0] not in ("mean", "median", "percent"):  # "Mean age (SD)"
            return Heading(text[slice(*start.span("name"))], _statistics(start) + last, text)
        set_apart = plain[found.end("name")] == "," or len(last) > 1
        if not set_apart and last[0] in (
            "count",
            "proportion",
            "percent",
            "other statistic",
            "ignored",
        ):
            found = None  # "Mean household size"
    found = found or _PREFIX.fullmatch(plain)
    if not found:
        return Heading(text, (), text)
    return Heading(text[slice(*found.span("name"))].strip(" _,"), _statistics(found), text)


def _statistics(found: re.Match[str]) -> tuple[str, ...]:
    words = filter(None, (found["first"], found["second"], found["other"]))
    return tuple(
        next(name for name, pattern in _WORDS.items() if re.fullmatch(pattern, word, re.IGNORECASE))
        for word in words
    )
