"""Figures that the user types in."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sagenn.tables.keywords import KEYS, outcome_text
from sagenn.tables.table import STATISTICS, Floats
from sagenn.tables.times import check_unit, exposure_name, median_name, name_at
from sagenn.text import choose

# What a table calls an outcome whose name in the source it does not know.
OUTCOME = "outcome"
EVENTS, GEOMETRIC = "events", "geometric mean of "

_NORMAL_95 = 1.959964

_COUNT = r"(\d+|\d{1,3}(?:,\d{3})+)"
_FRACTION = re.compile(rf"{_COUNT}\s*(?:/|of)\s*{_COUNT}")


def read_outcome(value: Any, n: float, name: str = OUTCOME) -> dict[str, Floats]:
    """The variables that a typed outcome of `n` rows gives, each with its `STATISTICS`."""
    if (text := outcome_text(value)) is None:
        return {OUTCOME: estimate_cell("mean", read_value(name, value, n), n)}
    found: dict[str, Floats] = {}
    for part in text.split(";"):
        pairs = (pair.partition("=") for pair in re.split(r",(?!\d{3}\b)", part))
        given = {choose(key.strip(), KEYS, "key in outcome:"): v.strip() for key, _, v in pairs}
        try:
            found |= _figures(given, n)
        except ValueError as error:
            raise ValueError(f"{name} is {part.strip()!r}. {error}") from None
    return found


def _figures(given: dict[str, str], n: float) -> dict[str, Floats]:
    unit = given.pop("unit", None)
    unit = unit and check_unit(unit.removesuffix("s") + "s")
    limits = _limits(given.pop("limits", None), any("%" in text for text in given.values()))
    numbers, keys = {key: _number(text) for key, text in given.items()}, sorted(given)
    if keys in (["at", "survival"], ["at", "incidence"]) and numbers["at"] > 0:
        what = "survival" if keys[1] == "survival" else "cumulative incidence"
        name = name_at(what, numbers["at"], unit)
        return {name: estimate_cell(keys[1], numbers[keys[1]], n, limits)}
    if keys == ["events", "exposure"] and numbers["exposure"] > 0:
        totals = {EVENTS: numbers["events"], exposure_name(unit): numbers["exposure"]}
        return {name: estimate_cell("total", total / n, n) for name, total in totals.items()}
    alone = {
        "median_survival": (median_name(unit), "median"),
        "rate": ("event rate" + f" per {(unit or '')[:-1]}" * bool(unit), "rate"),
        "geometric_mean": (GEOMETRIC + OUTCOME, "geometric"),
        "median": (OUTCOME, "plain median"),
    }
    if len(keys) != 1 or keys[0] not in alone:
        raise ValueError(
            "Give survival or incidence with a time `at`; events with their total exposure; or "
            "one of median_survival, rate, median and geometric_mean. Give several as a list."
        )
    name, kind = alone[keys[0]]
    return {name: estimate_cell(kind, numbers[keys[0]], n, limits)}


def _limits(text: str | None, in_percent: bool) -> list[float] | None:
    """Those of a percentage need no sign of their own. One that was not reached gives no error."""
    if text is None or re.search(r"(?i):(?:n[rea]|none|nan|inf)$", text):
        return None
    limits = [*map(_number, text.split(":"))]
    return [limit / 100 for limit in limits] if in_percent and max(limits) > 1 else limits


def _number(text: str) -> float:
    number = finite(text.removesuffix("%").replace(",", ""))
    if number is None:
        raise ValueError(f"{text!r} is not a number. Correct it.")
    return number / 100 if text.endswith("%") else number


def estimate_cell(
    kind: str,
    value: float,
    n: float,
    limits: Sequence[float] | None = None,
    error: float | None = None,
) -> Floats:
    """The `STATISTICS` of an estimate from `n` rows. Its standard error is kept times root n.

    A counted share gets its rows' own SD, by which `is_crude` knows it.
    """
    is_share = kind in ("survival", "incidence", "crude")
    if (value < 0 and kind not in ("mean", "plain median")) or (is_share and value > 1):
        remedy = " Write a percentage as '49%'." if is_share and 1 < value <= 100 else ""
        raise ValueError(f"{value:g} is not a possible {kind}. Correct it.{remedy}")
    if limits is not None:
        if len(limits) != 2 or not limits[0] <= value <= limits[1]:
            raise ValueError("Its limits must be two numbers, one on each side of it.")
        error = (limits[1] - limits[0]) / 2 / _NORMAL_95 or None
    cell = np.full(len(STATISTICS), np.nan)
    cell[STATISTICS.index("median" if "median" in kind else "mean")] = value
    if kind == "crude":
        cell[1] = _crude_sd(value, n)
    elif error and kind not in ("geometric", "plain median"):
        cell[1] = error * math.sqrt(n)
    return cell


def is_crude(cell: Floats, n: float) -> bool:
    """Whether a share was counted, which ignores censoring, and not estimated."""
    return 0 < cell[0] < 1 and math.isclose(cell[1], _crude_sd(cell[0], n), rel_tol=1e-9)


def _crude_sd(share: float, n: float) -> float:
    return math.sqrt(share * (1 - share) * n / max(n - 1, 1))


def read_value(name: str, value: Any, n: float) -> float:
    """A mean or a share, from a number, a percentage, or a count out of at most `n`.

    >>> read_value("died", "103/412", 412), read_value("died", "25 %", 412)
    (0.25, 0.25)
    """
    text = value.strip() if isinstance(value, str) else ""
    if fraction := _FRACTION.fullmatch(text):
        count, total = (int(part.replace(",", "")) for part in fraction.groups())
        # A few rows may lack the value, but a total far from n is another sample's.
        if count > total or not n / 2 <= total <= n:
            raise ValueError(
                f"{name} is {value!r}, which is not a count out of the {n:,.0f} rows. Correct it "
                "or n. For events per row, give that mean as a number. For events in a total time, "
                "give {'events': ..., 'exposure': ...}."
            )
        return count / total
    number = finite(text[:-1] if text.endswith("%") else value)
    if number is None:
        raise ValueError(
            f"{name} is {value!r}. Give a mean or a rate as a number, a percentage as '14.1%', or "
            "a count as '58/412'."
        )
    if text.endswith("%") and not 0 <= number <= 100:
        raise ValueError(f"{name} is {value!r}, but a share lies between 0% and 100%.")
    number = number / 100 if text.endswith("%") else number
    if "=" in name:
        require_share(name, number, n)
    return number


def finite(value: Any) -> float | None:
    """None unless it is a finite number."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None


def require_share(name: str, value: float, n: float) -> None:
    """Refuse a share outside 0 to 1, and say what may have been meant."""
    if value < 0 or value > 1:
        forms = [f"a count as '{value:.0f}/{n:.0f}'"] * (1 < value <= n and value % 1 == 0)
        forms += [f"a percentage as '{value:g}%'"] * (1 < value <= 100)
        remedy = f"Write {', or '.join(forms)}." if forms else "Correct it."
        raise ValueError(f"{name} is {value:g}, but a share lies between 0 and 1. {remedy}")
