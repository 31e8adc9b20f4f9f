"""Reading a summary table from a file or a DataFrame."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import pandas as pd

from sagenn.files import kinds
from sagenn.files.documents import read_grids
from sagenn.files.grid import Grid, frame_grid
from sagenn.files.load import require_within
from sagenn.remarks import Remarks
from sagenn.tables import choose
from sagenn.tables.assemble import assemble
from sagenn.tables.checks.population import one_panel, one_sample
from sagenn.tables.headings import parse_heading
from sagenn.tables.interpret import interpret
from sagenn.tables.join import joined, with_line_as_outcome, with_outcome
from sagenn.tables.keywords import outcome_text
from sagenn.tables.layouts import LAYOUTS
from sagenn.tables.reading import Reading
from sagenn.tables.rename import renamed
from sagenn.tables.sheet import Sheet
from sagenn.tables.source import Source
from sagenn.tables.table import Table
from sagenn.text import listing, loose

SIZE_LIMIT = 20 * 10**6
_BYTES_PER_CELL = 10
_WORKBOOKS = (kinds.XLSX, kinds.XLS)


def read_table(
    path: str | PathLike[str] | pd.DataFrame, reading: Reading, source: Source | None = None
) -> Table:
    """The summary table in `path`, with the user's names and units."""
    return Document.open(path, reading, source).read()[0]


@dataclass(frozen=True)
class Document:
    """A file's tables, and what the user says and has."""

    kind: str
    grids: list[Grid]
    reading: Reading
    source: Source

    @classmethod
    def open(
        cls, path: str | PathLike[str] | pd.DataFrame, reading: Reading, source: Source | None
    ) -> "Document":
        """Find the tables, without reading any."""
        source = replace(source or Source(), names=reading.names)
        if isinstance(path, pd.DataFrame):
            require_within(SIZE_LIMIT, path.size * _BYTES_PER_CELL, "The DataFrame")
            return cls("a DataFrame", [frame_grid(path)], reading, source)
        sheets: tuple[str | None, ...] = reading.sheet or (None,)
        found = [read_grids(path, SIZE_LIMIT, reading.encoding, sheet) for sheet in sheets]
        kind, grids = found[0][0], [grid for _, own in found for grid in own]
        if not grids:
            raise ValueError(
                f"{Path(path).name} is {kind} with no table in it. If the table is a picture, type "
                "it into a spreadsheet."
            )
        if kind in _WORKBOOKS and not reading.table:
            grids = choose.with_sheets_joined(grids)
            if len(sheets) > 1:
                reading = replace(reading, table=tuple(str(i + 1) for i in range(len(grids))))
        return cls(kind, grids, reading, source)

    def read(self) -> tuple[Table, int]:
        """The table with all that is joined to it, and the position of its grid."""
        reading, grids = self.reading, self.grids
        named = [choose.chosen(grids, wanted) for wanted in reading.table]
        table, first = (self._read(named[0], reading), named[0]) if named else self._main()
        for position in named[1:]:
            table = joined(table, self._read_beside(position), self._name(position))
        is_text = isinstance(reading.outcome, str) and not outcome_text(reading.outcome)
        if is_text and re.search(r"[^\W\deof]", str(reading.outcome)):
            others = {self._name(i): other for i, other in self.beside(table, first).items()}
            table = with_line_as_outcome(table, others, str(reading.outcome))
        elif reading.outcome is not None:
            table = with_outcome(table, reading.outcome, reading.column)
        try:
            return renamed(table, reading), first
        except ValueError as error:
            raise ValueError(f"The reading options do not fit {grids[0].name}. {error}") from None

    def candidates(self) -> list[int]:
        """The positions of the tables that the user names, or else of the likeliest."""
        if self.reading.table:
            return [choose.chosen(self.grids, wanted) for wanted in self.reading.table]
        return choose.likeliest(self.grids, self.source)[:1] or list(range(len(self.grids)))

    def beside(self, table: Table, first: int) -> dict[int, Table]:
        """The other tables that are of the same people, and so may hold the outcome."""
        found = {}
        for position in set(range(len(self.grids))) - {first}:
            with suppress(ValueError):
                other = self._read_beside(position)
                if joined(table, other, "").variables != table.variables or other.left_out:
                    found[position] = other
        return dict(sorted(found.items()))

    def _main(self) -> tuple[Table, int]:
        """The one table that describes the sample. If that fails, no other takes its place."""
        grids = self.grids
        is_article = self.kind == kinds.PDF or any(map(choose.is_first, grids))
        needs_no_sign = len(grids) == 1 and not (is_article and choose.is_later(grids[0]))
        likeliest = [0] if needs_no_sign else choose.likeliest(grids, self.source)
        if len(grids) == 1 and likeliest:
            return self._read(0, self.reading), 0
        first = [i for i, grid in enumerate(grids) if choose.is_first(grid)]
        candidates = likeliest or first or [i for i in range(len(grids)) if not is_article]
        # In an article, the first that describes the sample does so for the whole study.
        main = candidates[0] if candidates and (is_article or len(candidates) == 1) else None
        tables: dict[int, Table] = {}
        for position in candidates:
            try:
                tables[position] = self._read(position, self.reading)
            except ValueError as error:
                if position == main:
                    raise ValueError(f"{error} (That is {self._name(position)}.)") from None
        if main is None:
            tables = {i: table for i, table in tables.items() if table.variables} or tables
        else:  # A later table may split the same people in another way.
            tables = {
                i: table
                for i, table in tables.items()
                if i == main
                or not (
                    choose.is_supplement(grids[i]) or choose.is_same_sample(tables[main], table)
                )
            }
        if len(tables) != 1 or (main is None and likeliest):
            raise self._question(list(tables) if len(tables) > 1 else likeliest)
        [(position, table)] = tables.items()
        table.remarks.notes.insert(
            0,
            f"Of the {len(grids)} tables in {grids[0].name}, read {self._name(position)}. The "
            "option table picks another.",
        )
        if self.kind in _WORKBOOKS and (alike := choose.sharing_headings(grids, position)):
            table.remarks.doubts.append(
                f"Only one sheet of {grids[0].name} was read, though others have its headings: "
                f"{choose.listed(grids, alike)}. To join them, give the option sheet a list."
            )
        return table, position

    def _question(self, candidates: list[int]) -> ValueError:
        option = "sheet" if self.kind in _WORKBOOKS else "table"
        problem = (
            f"has several {option}s that could be the summary table"
            if candidates
            else f"has no {option} that plainly describes its sample. It has"
        )
        return ValueError(
            f"{self.grids[0].name} {problem}: "
            f"{choose.listed(self.grids, candidates or range(len(self.grids)))}. Pick one with "
            f"the {option} option{'' if candidates else ', if it is among them'}."
        )

    def _name(self, position: int) -> str:
        return choose.listed(self.grids, [position])

    def _read_beside(self, position: int) -> Table:
        """A second table, with the options that are about the first left aside."""
        return self._read(position, replace(self.reading, n=None, rows_are=None))

    def _has_line(self, position: int, name: str) -> bool:
        labels = (text for row in self.grids[position].rows for text in row[:2] if text)
        wanted = loose(name.rpartition("=")[2])
        return any(wanted in (loose(t), loose(parse_heading(t).variable)) for t in labels)

    def _read(self, position: int, reading: Reading) -> Table:
        grid, everywhere = self.grids[position], range(len(self.grids))
        # A statistic may be meant for another table's line.
        own = {
            name: held
            for name, held in reading.statistics.items()
            if self._has_line(position, name)
            or not any(self._has_line(i, name) for i in everywhere)
        }
        reading = replace(reading, statistics=own)
        sheet = Sheet(grid, reading.decimal)
        column = reading.column if sheet.ours else one_sample(sheet, reading.column)
        found = next(filter(None, (layout(sheet, reading.rows_are) for layout in LAYOUTS)), None)
        if found is not None:
            found.series, column = one_panel(grid.name, found.series, column)
            reading = replace(reading, column=column)
            values, sizes = interpret(sheet, found, reading, self.source)
            has_figures = any(any(groups.values()) for groups in values.figures.values())
            if values.faults or values.estimates or has_figures:
                values.remarks = Remarks(notes=grid.notes) + found.remarks + values.remarks
                return assemble(values, sizes, reading, sheet, found.in_columns, self.source)
        headings = listing(filter(None, (column.name for column in sheet.columns)))
        raise ValueError(
            f"{grid.name} is not a summary table that sagenn knows: no counts or means were found "
            f"under {headings}. If it is one, name its statistic with the option statistics, and "
            "give n. If the file holds rows, use `sagenn summarize`."
        )
