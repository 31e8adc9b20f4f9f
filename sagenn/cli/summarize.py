"""`sagenn summarize`."""

from pathlib import Path

from sagenn.cli.common import (
    add_reading_options,
    check_output,
    launched_peers,
    new_parser,
    reading_options,
    tell,
)
from sagenn.tables.times import UNITS
from sagenn.text import counted

_ABOUT = """\
Turn rows into a table of subgroup counts and means, which is all that sagenn needs of a target.

example:
  sagenn summarize rows.csv --outcome cost --group site --covariates age smoker -o table.csv"""


def run(arguments: list[str]) -> None:
    """Read the rows and write their table."""
    parser = new_parser("summarize", _ABOUT)
    parser.add_argument("rows", type=Path, help="a file of rows, or a folder of Parquet files")
    columns = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
    for option, about in (
        ("--group", "the column of subgroup labels; several give several groupings"),
        ("--covariates", "the other columns to summarise; only those named are shared"),
        ("--categorical", "columns of numbers that are codes, to be given as shares"),
    ):
        parser.add_argument(option, help=about, **columns)  # type: ignore[arg-type]
    parser.add_argument("--outcome", metavar="COLUMN", help="the column that models predict")
    timed = parser.add_argument_group("times to an event, for which --outcome is 1 or 0")
    timed.add_argument("--time", metavar="COLUMN", help="the time to the event or to censoring")
    timed.add_argument(
        "--at", nargs="+", type=float, default=[], metavar="TIME", help="when to give the survival"
    )
    timed.add_argument("--unit", choices=list(UNITS), help="that of the times")
    parser.add_argument("--variances", action="store_true", help="also give SDs")
    parser.add_argument(
        "--min-count", type=int, default=1, metavar="N", help="suppress groups of fewer than N rows"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("table.csv"), help="default: table.csv"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    add_reading_options(parser, "the rows")
    given = parser.parse_args(arguments)
    if (given.time or given.at or given.unit) and not (given.time and given.outcome):
        raise ValueError("Times to an event need both --time and, for the event, --outcome.")
    check_output(given.output, [given.rows], given.overwrite)

    # Imported here, so that --help and typing errors wait for nothing.
    from sagenn.files.parts import Parts
    from sagenn.summaries.share import Times, table_to_share
    from sagenn.tables.write import write_table

    named = [*filter(None, [given.outcome]), *given.covariates]
    parts = Parts(given.rows, named + given.group, launched_peers(), **reading_options(given))
    times = given.time and Times(given.time, named.pop(0), given.at, given.unit)
    table, notes = table_to_share(
        parts, named, given.group, given.categorical, given.variances, given.min_count, times
    )
    if parts.peers.rank > 0:
        return
    write_table(table, given.output)
    tell(
        notes,
        f"Wrote {given.output}: {counted(table.n, 'row')} in "
        f"{counted(len(table.groups) or 1, 'group')}.",
    )
