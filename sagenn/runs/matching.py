"""What `sagenn inspect` says of a table and a source."""

from collections.abc import Mapping
from pathlib import Path

from sagenn.files.parts import Parts
from sagenn.fitting.passes import Described
from sagenn.runs import folder
from sagenn.runs.preview import describe_records
from sagenn.runs.stored import read_run
from sagenn.summaries.match import match
from sagenn.summaries.names import pair_names
from sagenn.summaries.variables import find_variables
from sagenn.tables.source import Source, Variable
from sagenn.tables.table import Table
from sagenn.text import listing


def load_source(
    path: Path, outcome: str | None, groups: list[str], is_run: bool
) -> tuple[Described, dict[str, str]]:
    """A run or a file of rows, and what the file says that its columns are."""
    if (is_run and path.is_dir()) or (path / folder.RESULTS).exists():
        return read_run(path).trained.fitted.described(), {}
    records = Parts(path, [*groups, *filter(None, [outcome])]).whole()
    return describe_records(records, outcome, groups), records.descriptions


def evidence(source: Described, descriptions: Mapping[str, str]) -> Source:
    """Each variable's type and scale, by which a table is chosen and read."""
    moments = source.moments
    scales = zip(moments.covariance.diagonal().sqrt(), moments.low, moments.high, strict=True)
    variables = (
        Variable(name, float(sd), float(low), float(high), descriptions.get(name, ""))
        for name, (sd, low, high) in zip(source.schema.variables, scales, strict=False)
    )
    return Source(tuple(variables), source.schema.groups)


def matches(table: Table, source: Described) -> list[str]:
    """Lines that say what matches as things stand, and what adapting would remark on."""
    schema = source.schema
    found = find_variables(table, schema, source.moments)
    same = [ours for ours, theirs in found.origins.items() if theirs == [ours]]
    lines = [f"  {listing(same, 30)} match by name"] if same else []
    lines += [
        f"  {listing(theirs)} is {ours!r}"
        for ours, theirs in found.origins.items()
        if theirs and ours not in same
    ]
    lines += [
        f"  the group {table.groups[j]!r} is {ours!r}" for ours, j in found.from_groups.items()
    ]
    if pairs := pair_names(schema.groups, table.groups):
        lines.append(
            f"  the groups {listing(table.groups[j] for j in pairs.values())} are the source's"
        )
    try:
        remarks = match(table, schema, source.moments, source.quantiles)[1].lines()
    except ValueError as error:
        remarks = [f"Adapting would stop: {error}"]
    return (lines or ["  nothing matches"]) + [
        line for line in remarks if line not in table.remarks.lines()
    ]
