"""What `sagenn inspect` says of a table and a source."""

from collections.abc import Mapping
from pathlib import Path

from sagenn.adapter import SummaryAdapter, fitted_of
from sagenn.files.records import read_records
from sagenn.runs.preview import Described, describe_records
from sagenn.runs.stored import read_run
from sagenn.summaries.match import match
from sagenn.summaries.names import pair_names
from sagenn.summaries.variables import find_variables
from sagenn.tables.source import Source, Variable
from sagenn.tables.table import Table
from sagenn.text import listing


def load_source(
    path: Path, outcome: str | None, groups: list[str]
) -> tuple[Described, dict[str, str]]:
    """A run or a file of rows, and what the file says that its columns are."""
    if path.is_dir():
        return described_by(read_run(path).trained.adapter), {}
    records = read_records(path, [*groups, *filter(None, [outcome])])
    return describe_records(records, outcome, groups), records.descriptions


def described_by(adapter: SummaryAdapter) -> Described:
    """What a fitted adapter keeps of its rows."""
    fitted = fitted_of(adapter)
    return Described(fitted.schema, fitted.source.groups, fitted.quantiles)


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
