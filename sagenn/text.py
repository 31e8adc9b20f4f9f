"""Small helpers for names and messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral, Real
from typing import SupportsFloat


def label_text(label: object) -> str:
    """A label as the text by which it is matched.

    >>> label_text(3.0), label_text(" 039 ")
    ('3', '039')
    """
    if isinstance(label, Real) and not isinstance(label, Integral) and float(label).is_integer():
        label = int(float(label))
    return str(label).strip()


@lru_cache(maxsize=2**14)  # Every table is matched against the same names.
def loose(name: str) -> str:
    """A name without the differences that typing adds: case, spacing and separators.

    >>> loose(" Smoker_1 ") == loose("smoker=1.0"), loose("039") == loose("39")
    (True, False)
    """
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub(r"[\u2010-\u2015\u2212]", "-", name).replace("\u2019", "'")
    return re.sub(r"(?<=\d)\.0$", "", re.sub(r"[\s_=:,]+", " ", name).strip())


def listing(names: Iterable[object], most: int = 6, quote: bool = True) -> str:
    """Quote a few names and count the rest.

    >>> listing("abc", most=2)
    "'a', 'b' and 1 more"
    >>> listing(["'a' as 'b'", "'c' as 'd'"], most=1, quote=False)
    "'a' as 'b' and 1 more"
    """
    quoted = [repr(str(name)) if quote else str(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more if quoted else "none"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest choice, to append to a message, or nothing."""
    by_key = {loose(choice): choice for choice in choices}
    close = difflib.get_close_matches(loose(name), by_key, n=1, cutoff=0.6)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def first_hint(names: Sequence[str], options: Sequence[str]) -> str:
    """`did_you_mean` for the first of some names that is near an option."""
    for name in names[:20]:
        if hint := did_you_mean(name, options):
            return hint
    return ""


def choose(name: object, choices: Sequence[str], what: str, most: int = 12) -> str:
    """Return the choice that `name` spells, ignoring case and spacing, or say what there is."""
    if str(name) in choices:
        return str(name)
    matches = [choice for choice in choices if loose(choice) == loose(str(name))]
    if len(matches) == 1:
        return matches[0]
    raise ValueError(
        f"Unknown {what} {str(name)!r}.{did_you_mean(str(name), choices)} "
        f"Choose from {listing(choices, most)}."
    )


def counted(number: float, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def figure(number: SupportsFloat, sign: str = "") -> str:
    """Three digits, or all those before the point.

    >>> figure(0.12345), figure(12345.6), figure(7.431, "+")
    ('0.123', '12,346', '+7.43')
    """
    value = float(number)
    return f"{value:{sign},.0f}" if 100 <= abs(value) < 1e12 else f"{value:{sign}.3g}"
