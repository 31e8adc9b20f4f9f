"""A Parquet file, or a folder of them as Spark and Dask write it, read a piece at a time."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sagenn.files.load import reading_as
from sagenn.text import listing

_MAGIC = b"PAR1"
_NULL = "__HIVE_DEFAULT_PARTITION__"
_VALUES_AT_ONCE, _BUFFER_BYTES = 2**20, 2**20


def is_parquet(path: Path) -> bool:
    """Whether `Parquet` is the reader for this. A pipe can be read only once, so it is not."""
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


class Parquet:
    """Folders named `column=value` give that column. Names that start with _ or . are skipped.

    Attributes:
        files, sizes: In the order of their paths, and the rows of each.
    """

    def __init__(self, path: Path) -> None:
        import pyarrow

        self._path, self.files = path, _files_in(path) if path.is_dir() else [path]
        self.sizes, schemas = [], []
        for file in self.files:
            with self._open(file) as opened:
                self.sizes.append(opened.metadata.num_rows)
                schemas.append(opened.schema_arrow)
        self._partitions = [_partition(file.relative_to(path)) for file in self.files]
        names = [
            {*schema.names, *part} for schema, part in zip(schemas, self._partitions, strict=True)
        ]
        for file, own in zip(self.files, names, strict=True):
            if own != names[0]:
                raise ValueError(
                    f"{file} and {self.files[0]} differ in the column(s) "
                    f"{listing(sorted(own ^ names[0]))}. A folder must hold parts of one table."
                )
        try:
            self._schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
        except pyarrow.ArrowException as error:
            raise ValueError(
                f"The files in {path} give a column different types ({error}). Write them alike."
            ) from None
        # A partition's values are text, unless all are plain whole numbers.
        self._numbers = {
            name
            for name in self._partitions[0]
            if all(
                re.fullmatch(r"0|-?[1-9]\d{0,17}", part[name] or "0") for part in self._partitions
            )
        }

    def tables(self, files: Sequence[int], columns: Sequence[str] | None) -> Iterator[Any]:
        """Arrow tables of those files' rows: with at least `columns`, or with all."""
        import pyarrow

        schema = self._schema
        if columns is not None and {*columns} <= {*schema.names, *self._partitions[0]}:
            # One column at least, so that there are rows.
            kept = [field for field in schema if field.name in columns] or [schema[0]]
            schema = pyarrow.schema(kept)
        size = max(1024, _VALUES_AT_ONCE // len(schema))
        for number in files:
            with self._open(self.files[number]) as opened:
                batches = opened.iter_batches(size, columns=schema.names, use_threads=False)
                while True:
                    with reading_as("Parquet file", self.files[number].name):
                        if (batch := next(batches, None)) is None:
                            break
                        table = pyarrow.table(batch).select(schema.names).cast(schema)
                    yield self._with_partitions(table, self._partitions[number])

    def _with_partitions(self, table: Any, values: dict[str, str | None]) -> Any:
        import pyarrow

        for name in (name for name in values if name not in table.column_names):
            column = pyarrow.repeat(pyarrow.scalar(values[name], pyarrow.string()), len(table))
            is_number = name in self._numbers
            column = column.cast(pyarrow.int64()) if is_number else column.dictionary_encode()
            table = table.append_column(name, column)
        return table

    def _open(self, file: Path) -> Any:
        from pyarrow.parquet import ParquetFile

        with reading_as("Parquet file", file.name):
            return ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)


def _files_in(folder: Path) -> list[Path]:
    if (folder / "_delta_log").exists() or (folder / ".hoodie").exists():
        raise ValueError(
            f"{folder} is a table with a log, whose files may hold deleted rows. Export it as "
            "plain Parquet."
        )
    files = [
        file
        for file in sorted(folder.rglob("*"), key=_in_natural_order)
        if file.is_file() and not any(map(_is_hidden, file.relative_to(folder).parts))
    ]
    others = [file.name for file in files if not is_parquet(file)]
    if others or not files:
        found = f"holds {listing(others, 3)}" if others else "is empty"
        raise ValueError(f"{folder} is a folder, and {found}. Give a file, or a folder of Parquet.")
    return files


def _is_hidden(name: str) -> bool:
    return name.startswith(("_", ".")) and "=" not in name


def _in_natural_order(path: Path) -> list[Any]:
    """Dask's part.10 comes after its part.9."""
    return [int(text) if i % 2 else text for i, text in enumerate(re.split(r"(\d+)", str(path)))]


def _partition(relative: Path) -> dict[str, str | None]:
    pairs = (map(unquote, name.split("=", 1)) for name in relative.parts[:-1] if "=" in name)
    return {name: None if value == _NULL else value for name, value in pairs}
