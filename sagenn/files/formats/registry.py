"""A study's JSON record from ClinicalTrials.gov (API version 2): its baseline and its outcomes."""

import json
import re
from collections.abc import Iterator
from typing import Any

from sagenn.files.formats.spans import Span, Spreader
from sagenn.files.grid import Grid
from sagenn.files.load import RefusedError, reading_as

_CENTRES = {"MEAN": "mean", "MEDIAN": "median", "COUNT_OF_PARTICIPANTS": "n", "COUNT_OF_UNITS": "n"}
_SPREADS = {
    "STANDARD_DEVIATION": "SD",
    "STANDARD_ERROR": "SE",
    "INTER_QUARTILE_RANGE": "IQR",
    "FULL_RANGE": "range",
}
_PEOPLE = re.compile(r"participant|patient|subject")
# What the registry's form adds to a measure's name.
_FORM_WORDS = re.compile(r", (Continuous|Categorical|Customized)$|: Female, Male$| \(NIH/OMB\)$")


def read_registry(text: str, name: str, limit: int) -> list[Grid]:
    """A table for each study's baseline, and then one for each of their outcome measures."""
    spreader = Spreader(name, limit)
    with reading_as("JSON file", name):
        found = sorted(_modules(json.loads(text)), key=lambda pair: "title" in pair[0])
        grids = [_grid(module, caption, name, spreader) for module, caption in found]
    if not grids:
        raise RefusedError(
            f"{name} is JSON, but not a ClinicalTrials.gov record with posted results (it has no "
            "baselineCharacteristicsModule). Save other tables as CSV."
        )
    return grids


def _modules(node: Any) -> Iterator[tuple[dict[str, Any], str]]:
    for study in node if isinstance(node, list) else node.get("studies", [node]):
        if isinstance(study, dict):
            results = study.get("resultsSection", study)
            module = results.get("baselineCharacteristicsModule", results)
            number = study.get("protocolSection", {}).get("identificationModule", {}).get("nctId")
            if "groups" in module and "measures" in module:
                yield module, f"{number or ''} Baseline".strip()
                for outcome in results.get("outcomeMeasuresModule", {}).get("outcomeMeasures", []):
                    if outcome.get("groups") and outcome.get("classes"):
                        kind = outcome.get("type", "other").replace("_", " ").capitalize()
                        caption = f"{kind} outcome: {outcome['title']}"
                        yield outcome | {"measures": [outcome]}, caption


def _grid(module: dict[str, Any], caption: str, name: str, spreader: Spreader) -> Grid:
    groups = {group["id"]: group["title"] for group in module["groups"]}
    sizes = _sizes(module)

    def rows() -> Iterator[list[str]]:
        # With its size, a group is never taken for a column of tests, whatever its title.
        headings = (
            f"{title} (N={sizes[key]})" if key in sizes else title for key, title in groups.items()
        )
        yield ["Characteristic", "Level", "Statistic", *headings]
        for measure in module["measures"]:
            statistic = _statistic(measure)
            variable = _FORM_WORDS.sub("", measure["title"])
            if _FORM_WORDS.search(measure["title"]) and variable == "Age" and statistic == "n":
                variable = "Age group"
            for part in measure.get("classes", []):
                of_units = measure.get("paramType") == "COUNT_OF_UNITS"
                among = (
                    _sizes(module, of_units) | _sizes(measure, of_units) | _sizes(part, of_units)
                )
                for category in part.get("categories", []):
                    level = ", ".join(filter(None, (part.get("title"), category.get("title"))))
                    found = {cell["groupId"]: cell for cell in category.get("measurements", [])}
                    cells = [_cell(found.get(key), statistic, among.get(key)) for key in groups]
                    yield [variable, level, "n/N (%)" if statistic == "n" else statistic, *cells]

    spans = ([Span(str(cell)) for cell in row] for row in rows())
    return Grid(name, spreader.rows(spans), ",", caption=caption)


def _sizes(node: dict[str, Any], of_units: bool = False) -> dict[str, str]:
    """Each group's participants, or else its other units, such as eyes."""
    denoms = node.get("denoms", [])
    wanted = (d for d in denoms if (d.get("units", "").lower() != "participants") == of_units)
    return {count["groupId"]: count["value"] for denom in wanted for count in denom["counts"]}


def _statistic(measure: dict[str, Any]) -> str:
    kind, unit = measure.get("paramType", ""), measure.get("unitOfMeasure", "").lower()
    # "Events per 100 patient-years" counts no participants.
    if (
        kind == "NUMBER"
        and _PEOPLE.search(unit)
        and not re.search(r"\bper\b|/|year|month|day", unit)
    ):
        return "%" if re.search("percent|%", unit) else "proportion" if "propor" in unit else "n"
    centre = _CENTRES.get(kind, "geometric mean" if "MEAN" in kind else "")
    spread = _SPREADS.get(measure.get("dispersionType", ""), "CI")
    return f"{centre} ({spread})" if centre in ("mean", "median") else centre


def _cell(found: dict[str, Any] | None, statistic: str, size: str | None) -> str:
    if found is None or found.get("value", "NA") == "NA":
        return ""
    if statistic == "n":
        if not (str(size).isdecimal() and int(size or 0) and str(found["value"]).isdecimal()):
            return ""
        return f"{found['value']}/{size} ({100 * int(found['value']) / int(size or 1):.2f}%)"
    if "lowerLimit" in found and "upperLimit" in found:
        return f"{found['value']} ({found['lowerLimit']} to {found['upperLimit']})"
    return f"{found['value']} ({found.get('spread', 'NA')})" if "(" in statistic else found["value"]
