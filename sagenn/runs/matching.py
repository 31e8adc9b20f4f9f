"""What `sagenn inspect` says of a table and a source."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sagenn.files.parts import Parts
from sagenn.fitting.passes import Described
from sagenn.remarks import Remarks
from sagenn.runs import folder
from sagenn.runs.preview import describe_records
from sagenn.runs.stored import read_run
from sagenn.runs.trained import Trained
from sagenn.summaries.match import match
from sagenn.summaries.names import pair_names
from sagenn.summaries.variables import find_variables
from sagenn.tables.source import Source, Variable
from sagenn.tables.table import Table
from sagenn.tables.times import time_line
from sagenn.text import listing


@dataclass(frozen=True)
class Own:
    """The user's side: a run, or a file of rows with what it says that its columns are."""

    described: Described
    descriptions: dict[str, str]
    trained: Trained | None = None

    @classmethod
    def load(cls, path: Path, outcome: str | None, groups: list[str], is_run: bool) -> Self:
        """`outcome` and `groups` name a file's columns."""
        if (is_run and path.is_dir()) or (path / folder.RESULTS).exists():
            trained = read_run(path).trained
            return cls(trained.fitted.described(), {}, trained)
        records = Parts(path, [*groups, *filter(None, [outcome])]).whole()
        return cls(describe_records(records, outcome, groups), records.descriptions)

    def remarks(self, table: Table) -> Remarks:
        """What adapting to the table would remark on."""
        if self.trained is not None:
            return self.trained.problem(table).remarks
        of_times = [name for name in table.variables if time_line(name)]
        remarks = match(table.without(of_times), *self.described, bool(of_times))[1]
        note = f"{listing(of_times)} can be used by a run with dataset.time or dataset.exposure."
        return remarks + Remarks([note] * bool(of_times))


def evidence(source: Described, descriptions: Mapping[str, str]) -> Source:
    """Each variable's type and scale, by which a table is chosen and read."""
    moments = source.moments
    scales = zip(moments.covariance.diagonal().sqrt(), moments.low, moments.high, strict=True)
    variables = (
        Variable(name, float(sd), float(low), float(high), descriptions.get(name, ""))
        for name, (sd, low, high) in zip(source.schema.variables, scales, strict=False)
    )
    return Source(tuple(variables), source.schema.groups)


def matches(table: Table, own: Own) -> list[str]:
    """Lines that say what matches as things stand, and what adapting would remark on."""
    schema = own.described.schema
    found = find_variables(table, schema, own.described.moments)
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
        remarks = own.remarks(table).lines()
    except ValueError as error:
        remarks = [f"Adapting would stop: {error}"]
    return (lines or ["  no variable or group matches"]) + [
        line for line in remarks if line not in table.remarks.lines()
    ]
