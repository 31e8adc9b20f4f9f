"""What a heading says: "age_mean", "SD cost", "Smoker %", "cost, median [Q1,Q3]"."""

import re
from dataclasses import dataclass

# The first six are read. The others are recognised so that they are never taken for those.
_WORDS = {
    "mean": r"(?:arithmetic )?means?|avg\.?|average",
    "sd": r"s\.?d\.?|std\.?|st(?:d|andard)?\.? ?dev(?:iation)?\.?",
    "variance": r"var|variance",
    "count": r"n|counts?|no\.|number|size|sample size|freq(?:uency)?|n ?obs|obs|observations",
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
USABLE = ("mean", "sd", "variance", "count", "proportion", "percent")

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

    def has(self, *statistics: str) -> bool:
        """Whether it names any of these."""
        return any(statistic in self.statistics for statistic in statistics)


def is_total(label: str) -> bool:
    """Whether a label stands for the whole sample."""
    return bool(_TOTAL.fullmatch(label.strip("():")))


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
    plain = text.replace("_", " ")
    suffix, prefix = _SUFFIX.fullmatch(plain), _PREFIX.fullmatch(plain)
    if suffix and suffix["name"]:
        start = _PREFIX.fullmatch(suffix["name"])
        leads = _statistics(start) if start else ()
        follows = _statistics(suffix)
        if start and leads[0] in ("mean", "median") and follows[0] != "mean":
            if suffix["open"] and follows[0] != "percent":  # "Mean age (SD)"
                return Heading(text[slice(*start.span("name"))], leads + follows)
            if follows[0] not in ("sd", "variance", "standard error", "margin of error"):
                suffix = None  # "Mean household size"
    found = suffix or prefix
    if not found:
        return Heading(text)
    return Heading(text[slice(*found.span("name"))].strip(" _,"), _statistics(found))


def _statistics(found: re.Match[str]) -> tuple[str, ...]:
    words = filter(None, (found["first"], found["second"], found["other"]))
    return tuple(
        next(name for name, pattern in _WORDS.items() if re.fullmatch(pattern, word, re.IGNORECASE))
        for word in words
    )
