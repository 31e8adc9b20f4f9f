"""Files of rows whose columns have types: Parquet, Feather, Stata, SPSS, SAS and R."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sagenn.files import kinds
from sagenn.files.load import RefusedError, library, reading_as, require_within
from sagenn.files.numbers import possible_marks
from sagenn.text import label_text, listing

BYTES_PER_VALUE = 2
_SUFFIXES = {
    kinds.STATA: "dta",
    kinds.SPSS: "sav",
    kinds.SPSS_PORTABLE: "por",
    kinds.SAS: "sas7bdat",
    kinds.SAS_TRANSPORT: "xport",
}
_NEVER_PACKED = kinds.SAS_TRANSPORT, kinds.SPSS_PORTABLE
# A label that is nothing but such phrases, perhaps after its code.
_NO_VALUE = (
    r"missing(?: \w+)?|refus(?:ed|al)(?: to \w+)?|(?:don.?t|do not|does not|doesn.?t) know|unknown"
    r"|no (?:answer|response|data)|n/?a|dk|rf|inapplicable|declined(?: to \w+)?|prefers? not to \w+"
    r"|not (?:applicable|answered|asked|ascertained|stated|recorded|available|known|sure|reported)"
)
_SAYS_MISSING = re.compile(
    rf"(?i)[\W\d]*(?:{_NO_VALUE})(?:\W+(?:or )?(?:{_NO_VALUE}))*(?:\W*|\s*[(:,-].*)"
)


@dataclass
class Typed:
    """Rows as a file stores them.

    Attributes:
        codes: The numbers behind each column that has been given its value labels.
        descriptions: What the file says that each column is.
    """

    frame: pd.DataFrame
    codes: dict[str, pd.Series] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _read_arrow(data: bytes, path: Path, kind: str, limit: int, encoding: str | None) -> Typed:
    from pyarrow import BufferReader, Table, dataset, feather

    with reading_as(kind.partition(" ")[2], path.name):
        if data.startswith(b"FEA1"):  # Version 1, which is never packed.
            return Typed(feather.read_table(BufferReader(data)).to_pandas())
        form = dataset.ParquetFileFormat() if kind == kinds.PARQUET else dataset.IpcFileFormat()
        file = form.make_fragment(BufferReader(data))
        schema = file.physical_schema
        require_within(limit, BYTES_PER_VALUE * file.count_rows() * len(schema), path.name)
        batches, size = [], 0
        for batch in file.to_batches(batch_size=2**14):
            size += batch.nbytes * BYTES_PER_VALUE // 8
            require_within(limit, size, path.name)
            batches.append(batch)
        return Typed(arrow_frame(Table.from_batches(batches, schema)))


def arrow_frame(table: Any, keep_types: bool = False) -> pd.DataFrame:
    """An Arrow table with one level of column names, and any named index as columns."""
    frame = table.to_pandas(types_mapper=pd.ArrowDtype if keep_types else None)
    if frame.columns.nlevels > 1:
        frame.columns = [" ".join(filter(None, map(str, names))) for names in frame.columns]
    unwanted = (None, "", "__null_dask_index__", *frame.columns)
    named = [name for name in frame.index.names if name not in unwanted]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _read_statistical(
    data: bytes, path: Path, kind: str, limit: int, encoding: str | None
) -> Typed:
    """Missing codes that the file declares become NaN, and value labels replace their codes."""
    pyreadstat = library("pyreadstat", path.name, kind)
    read = getattr(pyreadstat, f"read_{_SUFFIXES[kind]}")
    if kind != kinds.SPSS_PORTABLE and encoding:
        read = partial(read, encoding=_iconv_name(encoding))
    with reading_as(kind.partition(" ")[2], path.name), _naming_the_encoding(path.name):
        _, meta = read(io.BytesIO(data), metadataonly=True)
        width = sum(max(size, 8) for size in meta.variable_storage_width.values()) or 8
        row_bytes = width * BYTES_PER_VALUE // 8
        require_within(limit, (meta.number_rows or 0) * row_bytes, path.name)
        # A file that may be packed need not state how many rows it has.
        most = meta.number_rows or (0 if kind in _NEVER_PACKED else limit // row_bytes + 1)
        try:
            frame, meta = read(io.BytesIO(data), row_limit=most)
        except (OverflowError, ValueError):
            # A format that pyreadstat takes for the wrong kind of date.
            frame, meta = read(io.BytesIO(data), row_limit=most, disable_datetime_conversion=True)
        require_within(limit, len(frame) * row_bytes, path.name)
        labels = meta.variable_value_labels
        # SAS keeps value labels in a file of their own.
        catalogs = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        catalog = next((file for file in catalogs if file.is_file()), None)
        if kind == kinds.SAS and catalog:
            require_within(limit, catalog.stat().st_size, catalog.name)
            formats = pyreadstat.read_sas7bcat(catalog)[1].value_labels
            labels = {name: formats.get(form) for name, form in meta.variable_to_label.items()}
    typed = Typed(frame, descriptions={k: v for k, v in meta.column_names_to_labels.items() if v})
    for name, given in labels.items():
        _apply_labels(typed, name, given or {})
    return typed


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise RefusedError(f"Unknown encoding {encoding!r}. Try utf-8, cp1252 or cp1250.") from None
    return re.sub(r"^iso(?=\d)", "iso-", name)


@contextmanager
def _naming_the_encoding(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise RefusedError(
                f"{name} holds text in another encoding than was expected. Name it with the "
                "encoding option, such as cp1252."
            ) from error
        raise


def _apply_labels(typed: Typed, name: str, labels: dict[Any, str]) -> None:
    """A column whose values all have labels becomes those. Codes for no answer become missing."""
    column = typed.frame[name]
    if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float"):
        column = typed.frame[name] = column.astype(float)
    missing = [code for code, label in labels.items() if _SAYS_MISSING.fullmatch(label)]
    missing = [code for code in missing if (column == code).any()]
    labelled, present = column.isin(list(labels)), column.notna() & (column != "")
    answers = [label for code, label in labels.items() if code not in missing]
    has_levels = bool(answers) and labelled.any() and (labelled == present).all()
    # Labels such as "10" are the values themselves.
    are_numbers = has_levels and all(map(possible_marks, answers))
    if missing and (are_numbers or not has_levels):
        column = column.mask(column.isin(missing))
        codes = listing(f"{label_text(code)} ({labels[code]})" for code in missing)
        typed.notes.append(f"In {name!r}, read {codes} as missing.")
    if has_levels and not are_numbers and pd.api.types.is_numeric_dtype(column):
        typed.codes[name] = column
    typed.frame[name] = column.map(labels).astype(object) if has_levels else column


def _read_r(data: bytes, path: Path, kind: str, limit: int, encoding: str | None) -> Typed:
    """The file is parsed as data. No R code in it is run."""
    rdata = library("rdata", path.name, kind)

    def bounded(expand: Callable[..., Any]) -> Callable[..., Any]:
        def checked(state: Any) -> Any:  # R stores 1:n as three numbers.
            require_within(limit, 8 * int(state.value[0]), path.name)
            return expand(state)

        return checked

    expanders = {
        name: bounded(expand) if name.startswith(b"compact") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    with reading_as("R data file", path.name):
        suffix = ".rda" if data.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(data, altrep_constructor_dict=expanders, extension=suffix)
        convert = partial(
            rdata.conversion.convert, default_encoding=encoding or parsed.extra.encoding or "utf-8"
        )
        found = convert(parsed)
    objects = list(found.values()) if suffix == ".rda" and isinstance(found, dict) else [found]
    if len(objects) != 1 or not isinstance(objects[0], pd.DataFrame):
        raise RefusedError(
            f"{path.name} is an R data file that does not hold exactly one data frame. Save the "
            "rows with saveRDS(as.data.frame(rows), ...)."
        )
    typed = Typed(objects[0].reset_index(drop=True))
    columns = (parsed.object.value[0] if suffix == ".rda" else parsed.object).value
    with reading_as("R data file", path.name):
        # Columns that haven read from Stata or SPSS keep their labels as attributes.
        for name, column in zip(typed.frame.columns, columns, strict=True):
            about = convert(replace(parsed, object=column.attributes)) if column.attributes else {}
            if "label" in about:
                typed.descriptions[name] = str(about["label"][0])
            if hasattr(about.get("labels"), "to_series"):
                labels = about["labels"].to_series()
                _apply_labels(typed, name, {code: str(text) for text, code in labels.items()})
    return typed


ROW_READERS: dict[str, Callable[[bytes, Path, str, int, str | None], Typed]] = {
    kinds.PARQUET: _read_arrow,
    kinds.FEATHER: _read_arrow,
    **dict.fromkeys(_SUFFIXES, _read_statistical),
    kinds.RDS: _read_r,
}
