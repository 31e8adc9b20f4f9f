"""Options and checks that the file commands share."""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sagenn.peers import Peers
from sagenn.runs.folder import refuse_inputs
from sagenn.tables.keywords import outcome_text
from sagenn.tables.reading import Reading, make_reading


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
    group.add_argument("--sheet", help="the worksheet of an Excel file")


def reading_options(given: argparse.Namespace) -> dict[str, Any]:
    """Their values, as keyword arguments."""
    return {name: getattr(given, name) for name in ("encoding", "decimal", "sheet")}


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """The options that say how to read a summary table."""
    parser.add_argument(
        "--reading", type=Path, metavar="FILE", help="a reading file, as from `sagenn inspect`"
    )
    parser.add_argument(
        "--column", action="append", help="the one column or arm that is the target"
    )
    parser.add_argument(
        "--table",
        dest="which",
        action="append",
        metavar="NUMBER",
        help="which of a document's tables, by number or caption; later ones are joined to it",
    )
    parser.add_argument(
        "--observed",
        action="append",
        metavar="VALUE",
        help="an outcome that the table lacks: a mean or rate, 58/412, "
        "survival=0.49,at=5,limits=0.45:0.54, the label of its line in another of the document's "
        "tables, or COLUMN=VALUE for each column",
    )
    parser.add_argument(
        "--n", type=float, help="the sample size, where the table does not settle it"
    )
    add_reading_options(parser, "the table")


def table_reading(given: argparse.Namespace) -> Reading:
    """The reading file, and the options that come before it."""
    return make_reading(
        given.reading,
        n=given.n,
        column=given.column,
        table=given.which,
        outcome=_outcome(given.observed or []),
        **reading_options(given),
    )


def _outcome(options: list[str]) -> str | dict[str, str] | None:
    if len(options) < 2:
        return options[0] if options else None
    if figures := outcome_text(options):
        return figures
    by_column = {text.rpartition("=")[0]: text.rpartition("=")[2] for text in options}
    if "" in by_column or len(by_column) < len(options):
        raise ValueError("Give --observed once, or once for each column, as in Placebo=30/200.")
    return by_column


def launched_peers() -> Peers:
    """The ranks that torchrun has started, or this process alone."""
    if "RANK" not in os.environ:
        return Peers()
    from sagenn.estimators.ranks import Ranks
    from sagenn.training.devices import join_ranks

    join_ranks()
    return Ranks()


def check_output(output: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse to replace an input, or without `--overwrite` any file."""
    refuse_inputs([output], inputs)
    if any(path.resolve() in output.resolve().parents for path in inputs):
        raise ValueError(f"{output} lies in the folder of rows. Choose another --output.")
    if output.exists() and not overwrite:
        raise ValueError(f"{output} already exists. Choose another --output, or add --overwrite.")


def tell(notes: Iterable[str], done: str) -> None:
    """Print the notes and the closing line."""
    print(*(f"Note: {text}" for text in notes), done, sep="\n")
