"""`sagenn predict`."""

from pathlib import Path

from sagenn.cli.common import (
    add_reading_options,
    check_output,
    launched_peers,
    new_parser,
    reading_options,
    tell,
)
from sagenn.remarks import Tally
from sagenn.text import counted

_ABOUT = """\
Predict for new rows with a run's adapted model. The output is the rows with a column
`prediction` in the outcome's units: a mean, a probability, a count or rate, a risk by the time
--at, or a class with the probability of each.

example:
  sagenn predict run new.csv --intervals -o predictions.csv"""


def run(arguments: list[str]) -> None:
    """Read the run and the rows, and write the predictions."""
    parser = new_parser("predict", _ABOUT)
    parser.add_argument("run", type=Path, help="the folder of a finished run")
    parser.add_argument("rows", type=Path, help="a file of rows, or a folder of Parquet files")
    parser.add_argument(
        "--at",
        nargs="+",
        type=float,
        default=[],
        metavar="TIME",
        help="for times to an event: when",
    )
    parser.add_argument(
        "--intervals", action="store_true", help="add confidence intervals for the mean prediction"
    )
    parser.add_argument(
        "--alpha", type=float, help="their error rate (default: 0.05); implies --intervals"
    )
    parser.add_argument(
        "--of",
        choices=["mean", "outcome"],
        help="what they cover: the mean (default), or a single outcome; implies --intervals",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("predictions.csv"),
        help="default: predictions.csv",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    add_reading_options(parser, "the rows")
    given = parser.parse_args(arguments)
    # Imported here, so that --help and typing errors wait for nothing.
    from sagenn.files.parts import Parts
    from sagenn.files.write import write_shares
    from sagenn.runs import folder
    from sagenn.runs.predict import Predicting
    from sagenn.runs.stored import read_run

    check_output(
        given.output, [given.rows, *(given.run / name for name in folder.FILES)], given.overwrite
    )

    stored = read_run(given.run)
    roles = stored.trained.roles
    peers, wanted = launched_peers(), roles.numbers + roles.categorical
    parts = Parts(given.rows, wanted, peers, **reading_options(given))
    alpha = 0.05 if (given.intervals or given.of) and given.alpha is None else given.alpha
    predicting = Predicting(stored, alpha, given.of or "mean", given.at)
    write_shares(predicting.frames(parts), given.output, peers)
    notes = parts.first.notes + Tally().lines(*peers.gather(predicting.tally))
    if peers.rank == 0:
        done = f"Wrote {given.output}: {counted(parts.count, 'prediction')} of {roles.outcome!r}."
        tell(notes, done)
