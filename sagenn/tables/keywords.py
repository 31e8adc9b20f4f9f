"""An outcome that is typed in with keywords, and the text that stands for it in options."""

from collections.abc import Mapping
from typing import Any

from sagenn.text import label_text

_TIMED = ("survival", "incidence", "median_survival", "events", "rate", "at", "exposure")
_FIGURES = (*_TIMED, "median", "geometric_mean")
KEYS = (*_FIGURES, "limits", "unit")


def outcome_text(value: Any) -> str | None:
    """A dict of figures, or a list of such, as the text that stands for it. Otherwise None.

    >>> outcome_text({"survival": [0.8, 0.49], "at": [1, 5]})
    'survival=0.8, at=1; survival=0.49, at=5'
    """
    if isinstance(value, str):
        return value if value.partition("=")[0].strip() in KEYS and "=" in value else None
    if isinstance(value, list | tuple):
        texts = [outcome_text(part) for part in value]
        return "; ".join(filter(None, texts)) if texts and all(texts) else None
    if not isinstance(value, Mapping) or not value.keys() & {*_FIGURES}:
        return None
    if _is_list(value.get("at")):
        lists = {key: part for key, part in value.items() if key != "unit"}
        if {len(part) if _is_list(part) else 0 for part in lists.values()} != {len(value["at"])}:
            raise ValueError("outcome has several times. Give as many of each figure and limit.")
        parts = zip(*lists.values(), strict=True)
        return outcome_text([{**value, **dict(zip(lists, part, strict=True))} for part in parts])
    return ", ".join(f"{key}={_text(part)}" for key, part in value.items())


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _text(value: Any) -> str:
    if _is_list(value):
        return ":".join(map(_text, value))
    return label_text(value.item() if hasattr(value, "item") else value)
