"""A file's bytes, within a size limit, and the libraries that read them."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from sagenn.text import did_you_mean

# A cell takes about this many bytes in a text file. It turns a size limit into a count of cells.
BYTES_PER_CELL = 5

_PACKINGS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


class RefusedError(ValueError):
    """A refusal of our own, which `reading_as` lets through."""


def read_bytes(path: str | PathLike[str], limit: int) -> bytes:
    """A file's contents, without any layer of compression. Refuses more than `limit` bytes."""
    path = Path(path)
    if not path.exists() or path.is_dir():
        near = (other.name for other in islice(path.parent.glob("*"), 2000) if other.is_file())
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise ValueError(f"{path} {problem}.{did_you_mean(path.name, near)} Give a file's path.")
    require_within(limit, path.stat().st_size, path.name)
    with path.open("rb") as file:
        data = file.read(limit + 1)
    for packing, (signature, unpack) in _PACKINGS.items():
        if re.match(signature, data):
            with reading_as(f"{packing} file", str(path)):
                data = unpack(io.BytesIO(data)).read(limit + 1)
            break
    require_within(limit, len(data), path.name)
    return data


def require_within(limit: int, size: int, name: str) -> None:
    """Refuse input past the size limit."""
    if size > limit:
        raise RefusedError(
            f"{name} holds more than the limit of {limit // 10**6:,} MB. Check that it is the "
            "right file. Parquet of any size is streamed by summarize, predict and train with "
            "dataset.predictions; in Python, use fit_batches."
        )


def zip_members(data: bytes, name: str, limit: int) -> list[str]:
    """The names in a zip archive that unpacks to no more than `limit` bytes."""
    with reading_as("zip archive", name):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    require_within(limit, sum(member.file_size for member in members), name)
    return [member.filename for member in members]


def library(module: str, name: str, kind: str) -> Any:
    """Import a reader from the extra `formats`."""
    try:
        return import_module(module)
    except ImportError:
        raise RefusedError(
            f"{name} is {kind}. To read it, run: pip install 'sagenn[formats]'"
        ) from None


@contextmanager
def reading_as(kind: str, name: str) -> Iterator[None]:
    """Run a library's reader. What it raises depends on where the damage is, so say it one way."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Readers remark on styles and the like.
        try:
            yield
        except RefusedError:
            raise
        except Exception as error:
            raise RefusedError(f"{name} is a damaged {kind}. Fetch or save it again.") from error
