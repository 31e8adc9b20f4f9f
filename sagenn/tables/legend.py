"""What a table's caption and footnotes say that its numbers are."""

import re
from dataclasses import dataclass

from sagenn.tables.headings import CENTRES, Form, statistics_in

_SPREADS = ("sd", "standard error", "iqr", "range", "interval")
_CLAUSE = re.compile(r"(?i)[;\n]|(?<!\bno)(?<!\bstd)\. |\bor\b(?! \(?s[de])")
# "Values are means", unlike "MAP, mean arterial pressure".
_STATES = re.compile(
    r"(?i)\b(?:means|medians|(?:are|as|is|the) (?:mean|median)|mean values|mean coefficients)\b"
)
_LONGEST = 10_000


@dataclass(frozen=True)
class Legend:
    """Readings for cells whose labels name none.

    Attributes:
        forms: Those of measurements, such as ("mean", "sd").
        counts: Whether counts with percentages are mentioned as well.
        weighted: Whether percentages are said to be weighted.
        plus_minus: Whether means are said to be written with ±.
    """

    forms: tuple[Form, ...] = ()
    counts: bool = False
    weighted: bool = False
    plus_minus: bool = False


def read_legend(prose: str) -> Legend:
    """Find the statistics in a text.

    >>> read_legend("1Data are mean (SD), median [Q1, Q3] or n (%).").forms
    (('mean', 'sd'), ('median', 'iqr'))
    """
    # A footnote's mark may be glued to its first word.
    prose = re.sub(r"(?<![^\W\d])[a-f\d](?=M[a-z]|n \(|n/)", " ", prose[:_LONGEST])
    forms: list[Form] = []
    for clause in _CLAUSE.split(prose):
        words = [word for word in statistics_in(clause) if word in CENTRES + _SPREADS]
        for word, following in zip(words, [*words[1:], ""], strict=False):
            if word in CENTRES and following in _SPREADS:
                forms.append((word, following))
            elif word in CENTRES and (_STATES.search(clause) or len(clause.split()) == 1):
                forms.append((word,))
        below = re.search(r"(?i)\bin (parenthes|bracket)", clause) and words[:1] != ["median"]
        # Standard errors in brackets are just as usual under a regression's coefficients.
        describes = re.search(r"(?i)\bmeans?\b|summary stat|descriptive|balance", prose)
        if below and (words[-1:] == ["sd"] or (words[-1:] == ["standard error"] and describes)):
            forms.append(("mean", words[-1]))
    paired = {form[0] for form in forms if len(form) > 1}
    forms = [form for form in forms if len(form) > 1 or form[0] not in paired]
    return Legend(
        tuple(dict.fromkeys(forms)),
        counts="percent" in statistics_in(prose),
        weighted=bool(re.search(r"(?i)\bweighted\b", prose)),
        plus_minus=bool(re.search(r"(?i)means? ?\(?(±|\+/-)|plus.minus", prose)),
    )
