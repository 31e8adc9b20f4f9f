"""Raised text and symbol fonts, which several formats have."""

import re

# The signs of the font Symbol that matter in a table, by their codes there.
SYMBOL_FONT = {0xB1: "±", 0xB3: "≥", 0xA3: "≤", 0xB4: "×", 0xD7: "·", 0x6D: "µ", 0x63: "χ"}
_TIMES_TEN = re.compile(r"(?:[×x]|\d\s?[*·])\s?10$")
_METRES = re.compile(r"(?<![A-Za-z])[cm]?m$")


def raised(before: str, text: str) -> str:
    """What is kept of raised `text`: a power of ten or of a unit, but not a footnote's mark.

    >>> raised("2.1 x 10", "5"), raised("27", "2")
    ('^5', '')
    """
    if text.strip() in ("2", "3") and _METRES.search(before[-8:]):
        return "²³"[int(text) - 2]
    is_power = _TIMES_TEN.search(before[-8:]) and re.fullmatch(
        r"\s*(?:[-−–+]?\d{1,2}|[-−])\s*", text
    )
    return f"^{text.strip()}" if is_power else ""
