"""A table's events and person-time, and its units of time."""

import math
import re
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from sagenn.remarks import Remarks
from sagenn.summaries.names import pair_names
from sagenn.tables.headings import TRUTH
from sagenn.tables.table import Floats, Table
from sagenn.tables.times import UNITS, time_line, unit_in
from sagenn.tables.typed import OUTCOME
from sagenn.text import figure, listing, loose

_EVENTS = re.compile(r"(?i)(?:(?:no\.|number) of )?(?:events?|deaths?|died|cases|failures)")
_MEAN_TIME = re.compile(r"(?i)(?:duration of |length of )?(?:follow[- _]?up|exposure)(?: time)?\b")
_OF_SOME = re.compile(r"(?i)surviv|alive|living|censor")
# Hazards that differ by the first factor are worth a warning. Beyond the second they are taken for
# a slip in the units, if one at least as large would explain this share of the gap in logs.
_SUSPECT, _UNLIKELY, _EXPLAINED = 4.0, 8.0, 0.75


class Rates(NamedTuple):
    """For each of the table's lines; NaN is unknown.

    Attributes:
        errors: The rates' standard errors.
        exposure: The mean for one row, in `unit`.
        names: The variables that gave them.
    """

    rates: Floats
    errors: Floats
    exposure: Floats
    unit: str | None
    names: list[str]


def events_in(table: Table, event: str) -> str | None:
    """The variable that counts the events. `event` is the source's name for it."""
    if own := pair_names([event], table.variables, units=True):
        return table.variables[own[0]]
    if OUTCOME in table.variables:
        return OUTCOME
    found = []
    for name in table.variables:
        stem, _, level = name.partition("=")
        if TRUTH.get(loose(level or "yes")) and (
            _EVENTS.fullmatch(stem) or loose(stem) == loose(event)
        ):
            found.append(name)
    return _only(found, "the events")


def rates_in(table: Table, event: str, exposure: str, remarks: Remarks) -> Rates | None:
    """From events with person-time or a mean follow-up, or from a rate. None if it has neither."""
    table, lines = table.with_overall(), {name: time_line(name) for name in table.variables}
    means = dict(zip(table.variables, table.means.T, strict=True))
    timed = [name for name, line in lines.items() if line and line.kind == "exposure"]
    timed = timed or [
        name
        for name in table.variables
        if (loose(name) == loose(exposure) or _MEAN_TIME.match(name))
        and not _OF_SOME.search(name)
        and not np.isnan(means[name]).all()
    ]
    time, events = _only(timed, "the time at risk"), events_in(table, event)
    unknown = np.full(len(table.cells), np.nan)
    if time and events:
        rates = means[events] / np.where(means[time] > 0, means[time], np.nan)
        return Rates(rates, unknown, means[time], unit_in(time), [events, time])
    printed = {name: line for name, line in lines.items() if line and line.kind == "rate"}
    own = [name for name, line in printed.items() if line.endpoint in ("", loose(event))]
    if (name := _only(own if own or events else [*printed], "the rate")) is None:
        return None
    if not own:
        remarks.doubts.append(
            f"The table's {name!r} was taken for the rate of {event!r}. Check that it is of the "
            "same event, and if not, leave it out with the option names."
        )
    line = printed[name]
    rates, spread = table.cells[:, table.variables.index(name), :2].T / line.at
    with np.errstate(divide="ignore", invalid="ignore"):
        at_risk = means[events] / rates if events else unknown
    if time:
        at_risk = means[time] * UNITS.get(unit_in(time) or "", 1) / UNITS.get(line.unit or "", 1)
    errors, used = spread / np.sqrt(table.sizes), [name, events, time]
    return Rates(
        rates,
        errors,
        np.nan_to_num(at_risk, nan=np.nan, posinf=np.nan),
        line.unit,
        [*filter(None, used)],
    )


def _only(names: list[str], what: str) -> str | None:
    if len(names) > 1:
        raise ValueError(
            f"The table has several lines that could be {what}: {listing(names)}. Leave the "
            "others out with the option names."
        )
    return names[0] if names else None


def unit_factor(
    stated: str | None, own: str | None, misfit: Callable[[float], float], remarks: Remarks
) -> float:
    """What puts the table's times, in the unit `stated`, into the source's `own` unit.

    `misfit` gives, for such a factor, the log of the table's hazard over the source's.
    """
    if stated and own:
        factor = UNITS[stated] / UNITS[own]
        return _warn_if_far(factor, misfit(factor), remarks)
    if stated:  # The figures themselves show the source's unit, unless two fit.
        fits = {unit: abs(misfit(UNITS[stated] / days)) for unit, days in UNITS.items()}
        likely = [unit for unit in UNITS if fits[unit] < math.log(_SUSPECT)]
        likely = [stated] if stated in likely else likely
        if len(likely) != 1:
            raise ValueError(
                f"The table's times are in {stated}, and its figures do not show the unit of the "
                "source's. Give that with the option unit."
            )
        told = remarks.notes if likely == [stated] else remarks.doubts
        told.append(
            f"The table's times are in {stated}. The source's were taken to be in {likely[0]}, "
            "since the figures then fit. The option unit says so for certain."
        )
        return UNITS[stated] / UNITS[likely[0]]
    as_given = misfit(1)
    if abs(as_given) > math.log(_UNLIKELY):
        _refuse_a_slip(own, misfit, abs(as_given))
    return _warn_if_far(1.0, as_given, remarks)


def _refuse_a_slip(own: str | None, misfit: Callable[[float], float], gap: float) -> None:
    slips = {
        (theirs, ours): abs(misfit(UNITS[theirs] / UNITS[ours]))
        for theirs, ours in product(UNITS, [own] if own else UNITS)
        if abs(math.log(UNITS[theirs] / UNITS[ours])) > math.log(_UNLIKELY)
    }
    theirs, ours = min(slips, key=slips.__getitem__)
    if slips[theirs, ours] < (1 - _EXPLAINED) * gap:
        raise ValueError(
            f"The table's figures are far from the source's, but would fit if its times were in "
            f"{theirs} and the source's in {ours}. Give both in one unit. If they are, say so: "
            "with the option unit for the source, and the key unit in the table's outcome."
        )


def _warn_if_far(factor: float, misfit: float, remarks: Remarks) -> float:
    if abs(misfit) > math.log(_SUSPECT):
        remarks.doubts.append(
            f"The table's hazard is about {figure(math.exp(misfit))} times the source's. Check the "
            "units of time, and that both are of the same event."
        )
    return factor
