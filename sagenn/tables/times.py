"""What a line's label says of times to an event. A variable's name is read in the same way."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from sagenn.text import choose

# The days in each unit.
UNITS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

_UNIT = r"(?:y(?:ea)?rs?|y|months?|mos?|w(?:ee)?ks?|days?|d)"
_NUMBERS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "ten": 10}
_NUMBER = rf"\d+(?:\.\d+)?(?:e[+-]?\d+)?|{'|'.join(_NUMBERS)}"
_WHEN = re.compile(
    rf"\b(?:({_NUMBER})[- ]?({_UNIT})|(?:at|by) ({_NUMBER})(?![- .]?(?:\d|{_UNIT}\b))"
    rf"|at ({_UNIT}) ({_NUMBER}))\b"
)
_SHORT = {"os": "", "pfs": "progression", "dfs": "disease", "rfs": "recurrence", "efs": "event"}
_SURVIVAL = re.compile(rf"surviv|\b(?:{'|'.join(_SHORT)})\b|[a-z]-free\b|freedom from")
_RISK = re.compile(r"cumulative (?:incidence|risk|mortality|probability)|kaplan|\bkm\b")
_PERSON_TIME = re.compile(rf"\b(?:person|patient|subject)[- ]?(?:{_UNIT}|time)\b|\bpys?\b")
_PER = re.compile(
    rf"(?:\bper\b|/) ?(\d[\d, ]*)? ?(?:(?:person|patient)[- ]?(?:{_UNIT}|time)|pys?|{_UNIT})\b"
)
_NO_ESTIMATE = re.compile(
    r"predicted|expected|score|\bratio|\bhr\b|differen|no\. at risk|restricted|relative"
    r"|conditional|net surv|survivors"
)
_FILLER = re.compile(
    rf"\b(?:{_NUMBER}|{_UNIT}|at|by|in|of|from|the|median|rates?|estimated?|estimates|overall|all"
    r"|cause|survival|free|freedom|cumulative|incidence|risk|probability|kaplan|meier|km|ci|time"
    r"|mortality|deaths?|se|confidence|interval|per|person|patient|subject|pys?|n|no|number|crude)\b"
)

Kind = Literal["survival", "incidence", "median", "exposure", "rate"]


@dataclass(frozen=True)
class TimeLine:
    """A line about times to an event.

    Attributes:
        at: The time of a survival or an incidence. For a rate, the person-time that it is per.
        unit: A key of `UNITS`, if the label has one.
        endpoint: The words that say which event it is. Empty for death, or if there are none.
    """

    kind: Kind
    at: float
    unit: str | None
    endpoint: str


@lru_cache(maxsize=2**12)
def time_line(label: str, is_median: bool = False) -> TimeLine | None:
    """None for any other label. `is_median` says that the line's statistic is a median.

    >>> time_line("5-year RFS, % (95% CI)")
    TimeLine(kind='survival', at=5.0, unit='years', endpoint='recurrence')
    >>> time_line("Deaths per 1,000 person-years").at, time_line("30-day mortality")
    (1000.0, None)
    """
    text = re.sub(r"[\s_]+", " ", re.sub("[\u2010-\u2015]", "-", label.lower()))
    if _NO_ESTIMATE.search(text):
        return None
    words = re.findall("[a-z]+", _FILLER.sub(" ", text).replace("relapse", "recurrence"))
    endpoint, per = " ".join(filter(None, (_SHORT.get(w, w) for w in words))), _PER.search(text)
    if text == "event rate" or (per and re.search(r"person|patient|py|^event rate", text)):
        count = re.sub(r"\D", "", per[1] or "") if per else ""
        endpoint = re.sub(r"^events?$", "", endpoint)
        return TimeLine("rate", float(count or 1), unit_in(per[0]) if per else None, endpoint)
    if _PERSON_TIME.search(text):
        return TimeLine("exposure", 0, unit_in(text), "")
    is_survival = bool(_SURVIVAL.search(text))
    if is_survival and (is_median or "median" in text):
        return TimeLine("median", 0, unit_in(text), endpoint)
    when = _WHEN.search(text)
    if not when or not (is_survival or _RISK.search(text)):
        return None
    number, unit = when[1] or when[3] or when[5], unit_in(when[2] or when[4] or "")
    kind: Kind = "survival" if is_survival else "incidence"
    return TimeLine(kind, float(_NUMBERS.get(number, number)), unit, endpoint)


def unit_in(label: str) -> str | None:
    """The unit of time that a label or a column's name mentions.

    >>> unit_in("follow_up_days"), unit_in("PY"), unit_in("time")
    ('days', 'years', None)
    """
    found = re.search(rf"(?<![a-z])(?:{_UNIT}|pys?)(?![a-z])", label.lower())
    return found and next(unit for unit in UNITS if unit[0] == found[0].removeprefix("p")[0])


def check_unit(unit: str | None) -> str | None:
    """The key of `UNITS` that the user means, if they gave one."""
    return unit and choose(unit, list(UNITS), "unit of time")


def name_at(what: str, time: float, unit: str | None) -> str:
    """sagenn's own name for a survival or an incidence, which `time_line` reads back."""
    return f"{what} at {time:.10g} {unit or ''}".strip()


def median_name(unit: str | None) -> str:
    """The same for a median."""
    return "median survival" + f" ({unit})" * bool(unit)


def exposure_name(unit: str | None) -> str:
    """The same for the time at risk."""
    return f"person-{unit or 'time'}"
