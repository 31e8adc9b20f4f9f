"""Options and checks that the file commands share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sagenn.runs.folder import refuse_inputs


def new_parser(command: str, about: str) -> argparse.ArgumentParser:
    """A parser whose description is shown as it is written."""
    formatter = argparse.RawDescriptionHelpFormatter
    return argparse.ArgumentParser(
        f"sagenn {command}", description=about, formatter_class=formatter
    )


def add_reading_options(parser: argparse.ArgumentParser, what: str) -> None:
    """The options that settle an ambiguous file."""
    group = parser.add_argument_group(f"reading {what} (needed only if a message asks)")
    group.add_argument("--encoding", help="the text encoding, such as cp1250")
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    group.add_argument("--sheet", help="the worksheet of an xlsx file")


def reading_options(given: argparse.Namespace) -> dict[str, Any]:
    """Their values, as keyword arguments."""
    return {name: getattr(given, name) for name in ("encoding", "decimal", "sheet")}


def check_output(output: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse to replace an input, or without `--overwrite` any file."""
    refuse_inputs([output], inputs)
    if output.exists() and not overwrite:
        raise ValueError(f"{output} already exists. Choose another --output, or add --overwrite.")


def tell(notes: Iterable[str], done: str) -> None:
    """Print the notes and the closing line."""
    print(*(f"Note: {text}" for text in notes), done, sep="\n")
