"""A figure that the user types in."""

import math
import re
from typing import Any

# What a table calls an outcome whose name in the source it does not know.
OUTCOME = "outcome"

_COUNT = r"(\d+|\d{1,3}(?:,\d{3})+)"
_FRACTION = re.compile(rf"{_COUNT}\s*(?:/|of)\s*{_COUNT}")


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
                "or n. For events per row or per year, give the rate as a number."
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
