"""Finding the source's variables in a table."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.remarks import Remarks
from sagenn.rows.align import stem
from sagenn.rows.schema import Schema
from sagenn.summaries.names import derive_mean, is_telling, pair_names
from sagenn.tables.checks.levels import says_missing
from sagenn.tables.headings import TRUTH
from sagenn.tables.table import STATISTICS, Floats, Table, stems
from sagenn.tables.times import time_line
from sagenn.tables.typed import GEOMETRIC, OUTCOME
from sagenn.text import did_you_mean, listing, loose

_REMEDY = "Match names with the table's `names` option; `sagenn inspect` proposes matches."


@dataclass(frozen=True)
class Variables:
    """A table's cells with the source's variables as columns.

    Attributes:
        cells: (G + 1, V, 5)
        origins: For each of the source's variables that was found, the table's that gave it.
        from_groups: For each that one of the table's groups stands for, that group's row.
    """

    cells: Floats
    origins: dict[str, list[str]]
    from_groups: dict[str, int]


def find_variables(table: Table, schema: Schema, moments: GroupMoments) -> Variables:
    """Match by name. A group such as `Event` or `F` also gives the share of `event` or `sex=F`."""
    ours, theirs = schema.variables, table.variables
    binary = ((moments.low >= 0) & (moments.high <= 1)).tolist()
    given = _without_missing_levels(table, ours)
    cells = np.full((len(given), len(ours), len(STATISTICS)), np.nan)
    origins, from_groups = {}, {}
    pairs = pair_names(ours, theirs, units=True)
    if len(schema.outcomes) == 1 and OUTCOME in theirs and OUTCOME not in ours:
        pairs[0] = theirs.index(OUTCOME)
    labels = [label if is_telling(label) else "" for label in table.groups]
    by_label = pair_names(ours, labels) if set(table.groups).isdisjoint(schema.groups) else {}
    for i, name in enumerate(ours):
        if i in pairs:
            cells[:, i], origins[name] = given[:, pairs[i]], [theirs[pairs[i]]]
            if binary[i] and "%" in theirs[pairs[i]] and (cells[:, i, 0] > 1).any():
                cells[:, i] /= 100
        elif derived := derive_mean(name, ours, theirs, given[..., 0], binary[i]):
            cells[:, i, 0], origins[name] = derived[0], [theirs[j] for j in derived[1]]
        elif binary[i] and (row := by_label.get(i, _group_for_yes(name, labels))) is not None:
            from_groups[name] = row
            if row in (partition := table.partition()):
                cells[partition, i, 0] = np.equal(partition, row)
            cells[-1, i, 0] = table.counts[row] / table.n
    return Variables(cells, origins, from_groups)


def report_variables(
    table: Table, schema: Schema, found: Variables, as_groups: list[str], remarks: Remarks
) -> None:
    """Say what was matched loosely and what was not used. `as_groups` gave the groups' shares."""
    missing = [name for name in schema.variables if name not in found.origins | found.from_groups]
    # The last level of a variable follows from the others.
    lacking = Counter(map(stem, missing))
    given = {stem(name) for name in schema.variables if name not in missing}
    missing = [name for name in missing if lacking[stem(name)] > 1 or stem(name) not in given]
    renamed = [
        f"{theirs[0]!r} as {name!r}"
        for name, theirs in found.origins.items()
        if len(theirs) == 1 and stem(theirs[0]) != stem(name)
    ]
    level = loose(schema.outcomes[0].partition("=")[2]) if schema.outcomes else ""
    if level and not TRUTH.get(level) and found.origins.get(schema.outcomes[0]) == [OUTCOME]:
        remarks.doubts.append(
            f"The table's outcome was taken for the share of {schema.outcomes[0]!r}, which the "
            "model predicts. If it counts the other label, give one minus it. Naming it so among "
            "the means avoids this warning."
        )
    if renamed:
        remarks.notes.append(f"Read the table's {listing(renamed, quote=False)}.")
    if found.from_groups:
        labels = listing(table.groups[row] for row in found.from_groups.values())
        by_outcome = found.from_groups.keys() & schema.outcomes
        caution = " That is right unless the groups were sampled apart, as cases and controls are."
        remarks.notes.append(
            f"The shares of the table's groups {labels} are taken as the means of "
            f"{listing(found.from_groups)}.{caution if by_outcome else ''}"
        )
    unused = unused_variables(table, schema, found, as_groups)
    if OUTCOME in unused and len(schema.outcomes) > 1 and set(schema.outcomes) <= set(missing):
        raise ValueError(
            f"The table gives one outcome, but the model has several ({listing(schema.outcomes)}). "
            "Give each under that name, among the means."
        )
    hint = _hint(unused, missing)
    if unused:
        (remarks.doubts if missing else remarks.notes).append(
            f"Left out the table's {listing(unused)}, which the source was not fitted with.{hint}"
            + f" {_REMEDY}" * bool(missing)
        )
    if missing:
        no_outcome = bool(schema.outcomes) and set(schema.outcomes) <= set(missing)
        remarks.notes.append(
            f"The table has no mean for {listing(missing)}."
            + " Without the outcome, only a shift in groups and covariates is corrected."
            * no_outcome
        )


def require_a_match(table: Table, schema: Schema, found: Variables, as_groups: list[str]) -> None:
    """Refuse a table that has variables, of which none is the source's."""
    unused = unused_variables(table, schema, found, as_groups)
    if unused and len(unused) == len(table.variables) and not found.origins | found.from_groups:
        raise ValueError(
            f"None of the table's variables ({listing(table.variables)}) is among the source's "
            f"({listing(schema.variables)}).{_hint(unused, list(schema.variables))} {_REMEDY}"
        )


def warn_if_little_used(
    table: Table, found: Variables, usable: list[str], as_groups: list[str], remarks: Remarks
) -> None:
    """`usable` are the source's variables that got a mean. The warning goes before all others."""
    used = stems([theirs for name in usable for theirs in found.origins.get(name, [])] + as_groups)
    whole = stems([*table.variables, *table.left_out])
    if 2 * len(used) < len(whole):
        remarks.doubts.insert(
            0,
            f"ONLY {len(used)} OF THE TABLE'S {len(whole)} VARIABLES COULD BE USED. The result "
            f"ignores {listing(name for name in whole if name not in used)}. {_REMEDY}",
        )


def unused_variables(
    table: Table, schema: Schema, found: Variables, as_groups: list[str]
) -> list[str]:
    """The table's variables that say something which the source has no use for."""
    used = [name for theirs in found.origins.values() for name in theirs] + as_groups
    # An integer outcome is given both as a mean and as levels; using one uses the other.
    kinds = {(stem(name), "=" in name) for name in used}
    # Of a two-level outcome, one level says it all.
    settled = {stem(name) for name in schema.outcomes if name in found.origins}
    settled = settled if len(schema.outcomes) == 1 else set()
    # A variable that only tells the table's groups apart is used with them.
    splits = np.isin(table.means[:-1], (0, 1)).all(0) & (table.means[:-1].sum(0) == 1)
    return [
        name
        for name, is_split in zip(table.variables, splits & (len(table.groups) == 2), strict=True)
        if name not in used
        and (stem(name), "=" not in name) not in kinds
        and stem(name) not in settled
        and not (says_missing(name.partition("=")[2]) and (stem(name), True) in kinds)
        and not (is_split and set(table.groups) <= set(schema.groups))
    ]


def _hint(unused: list[str], missing: list[str]) -> str:
    """A near name, but never another level: `sex=Male` is spelt much like `sex=Female`."""
    for name in unused[:20]:
        if time_line(name):
            return f" {name!r} needs SurvivalAdapter, or an adapter with an exposure."
        if name.startswith(GEOMETRIC):
            return f" {name!r} needs the option logged."
        level = loose(name.partition("=")[2])
        alike = [
            ours for ours in missing if not level or loose(ours.partition("=")[2]) in (level, "")
        ]
        if hint := did_you_mean(name, alike):
            return hint
    return ""


def _group_for_yes(name: str, labels: list[str]) -> int | None:
    """The group `Event` for the variable `event=yes`."""
    base, _, level = name.partition("=")
    return pair_names([base], labels).get(0) if TRUTH.get(loose(level)) else None


def _without_missing_levels(table: Table, ours: tuple[str, ...]) -> Floats:
    """The cells, with shares taken without a level such as `Unknown` that the source lacks."""
    cells, known = table.cells.copy(), {loose(name) for name in ours}
    for j, name in enumerate(table.variables):
        base, _, level = name.partition("=")
        if says_missing(level) and loose(name) not in known:
            levels = [i for i, other in enumerate(table.variables) if other.startswith(f"{base}=")]
            lost = cells[:, j, 0].copy()
            adds_up = (abs(cells[:, levels, 0].sum(1) - 1) < 0.015) & (lost < 1)
            cells[:, levels, 0] /= np.where(adds_up, 1 - lost, 1)[:, None]
            cells[:, j, 0] = 0
    return cells
