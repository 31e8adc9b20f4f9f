"""What the user says about a table: keywords, or the same in a reading file."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from sagenn.files.decode import decode
from sagenn.files.load import read_bytes
from sagenn.files.versions import require_known_version
from sagenn.tables.headings import Form, parse_heading
from sagenn.tables.keywords import outcome_text
from sagenn.text import choose, label_text

FORMAT_VERSION = 2
_SIZE_LIMIT = 10**6
_NOTHING = ("", "null", "~")

_MAPS = {
    "statistics": "What a row holds: mean, mean (SD), median (IQR), n, n (%), %, sum, or ignore.",
    "names": "The source's name for a variable or a level. An empty one leaves it out.",
    "units": "A factor that puts the table's values into the source's units.",
    "groups": "The source's label for a group. Groups that get the same label are pooled.",
}


@dataclass(frozen=True)
class Proposal:
    """A suggested line of a reading file. One that is not `sure` is written as a comment."""

    option: str
    name: str
    value: str | float
    why: str = ""
    sure: bool = True


@dataclass(frozen=True)
class Reading:
    """`Summaries.read` explains the fields. In `statistics`, the name "*" is every unclear row."""

    n: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: tuple[str, ...] = ()
    table: tuple[str, ...] = ()
    outcome: str | dict[str, str] | None = None
    column: tuple[str, ...] = ()
    rows_are: str | None = None
    medians: bool = True
    statistics: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    units: dict[str, float] = field(default_factory=dict)

    def text(self, proposals: Sequence[Proposal] = ()) -> str:
        """A reading file with these options and proposals."""
        lines = [
            "# How to read a summary table. Every line that is not a comment is applied.",
            f"format_version: {FORMAT_VERSION}",
        ]
        for option, default in vars(Reading()).items():
            if option not in _MAPS and (value := getattr(self, option)) != default:
                lines.append(f"{option}: {_quoted(value)}")
        for option, about in _MAPS.items():
            lines += ["", f"# {about}", f"{option}:"]
            lines += [f"  {_quoted(k)}: {_quoted(v)}" for k, v in getattr(self, option).items()]
            lines += [
                f"  {'' if line.sure else '# '}{_quoted(line.name)}: {_quoted(line.value)}"
                f"  # proposed{': ' * bool(line.why)}{' '.join(line.why.split())}"
                for line in proposals
                if line.option == option
            ]
        return "\n".join(lines) + "\n"


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def make_reading(file: str | PathLike[str] | None = None, **keywords: Any) -> Reading:
    """Check and combine a reading file and keywords, which come first."""
    given = {} if file is None else _read_file(Path(file))
    for name, value in keywords.items():
        both = isinstance(value, Mapping) and isinstance(given.get(name), Mapping)
        given[name] = (
            {**given[name], **value} if both else given.get(name) if value is None else value
        )
    return Reading(**{name: _checked(name, v) for name, v in given.items() if v is not None})


def form_of(statistic: str) -> Form:
    """The statistics that the user's words name."""
    heading = parse_heading(statistic)
    if statistic.lower() in ("", "ignore", "none"):
        return ("ignored",)
    if not heading.bare and statistic.lower() != "total":
        raise ValueError(
            f"Unknown statistic {statistic!r}. Write it as a table would: mean, mean (SD), median "
            "(IQR), median (range), n, n (%), %, proportion, sum, geometric mean; or ignore."
        )
    return heading.form


def _read_file(path: Path) -> dict[str, Any]:
    import yaml

    text, _ = decode(read_bytes(path, _SIZE_LIMIT), path.name, None)
    try:  # Every value stays text, so that `No` is no boolean and `039` no number.
        given = yaml.load(text, yaml.BaseLoader) or {}
    except (yaml.YAMLError, RecursionError) as error:
        place = getattr(error, "problem_mark", None)
        line = f", line {place.line + 1}," if place else ""
        raise ValueError(
            f"{path.name}{line} is not valid YAML. Indent with spaces, and put quotation marks "
            "around names that contain punctuation."
        ) from None
    if not isinstance(given, dict):
        raise ValueError(f"{path.name} is not a reading file. `sagenn inspect` writes one.")
    version = given.pop("format_version", str(FORMAT_VERSION))
    require_known_version(
        path, int(version) if str(version)[:9].isdecimal() else None, FORMAT_VERSION
    )
    known = [option.name for option in fields(Reading)]
    return {
        choose(name, known, f"option in {path.name}:"): None if value in _NOTHING else value
        for name, value in given.items()
    }


def _checked(name: str, value: Any) -> Any:
    if name == "n":
        return _number(
            value, f"n is {value!r}; it must be the target's sample size, at least 1.", 1
        )
    if name == "outcome" and (text := outcome_text(value)):
        return text
    if name == "outcome" and isinstance(value, Mapping):
        return {_text(name, key): outcome_text(v) or _text(name, v) for key, v in value.items()}
    if name in ("column", "table", "sheet"):
        return tuple(
            _text(name, v) for v in (value if isinstance(value, list | tuple) else [value])
        )
    if name == "rows_are":
        return choose(_text(name, value), ["groups", "variables"], "rows_are")
    if name == "medians":
        return choose(_text(name, value), ["true", "yes", "false", "no"], "medians") in (
            "true",
            "yes",
        )
    if name not in _MAPS:
        return _text(name, value)
    value = {"*": value} if name == "statistics" and isinstance(value, str) else value
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must map the table's names to values, as in {{'Age, y': ...}}.")
    pairs = {_text(name, key): "" if v is None else _text(name, v) for key, v in value.items()}
    pairs = {key: "" if text in _NOTHING else text for key, text in pairs.items()}
    for statistic in pairs.values() if name == "statistics" else ():
        form_of(statistic)
    if name != "units":
        return pairs
    problem = "The unit factor of {!r} must be a positive number to multiply its values by."
    return {key: _number(text, problem.format(key), 1e-300) for key, text in pairs.items()}


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | Real):
        raise ValueError(f"The option {name} takes text or a number, not {type(value).__name__}.")
    return label_text(value) if not isinstance(value, str) or name != "decimal" else value


def _number(value: Any, problem: str, least: float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if not least <= number < math.inf:
        raise ValueError(problem)
    return number
