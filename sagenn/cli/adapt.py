"""`sagenn adapt`."""

from functools import partial
from pathlib import Path

from sagenn.cli.common import add_table_options, new_parser, table_reading

_ABOUT = """\
Adapt a finished run's source model to another table. It needs no training and no source rows.
The result is a new run, with its own report.

examples:
  sagenn adapt run south.xlsx --method hybrid --unlabelled south-patients.csv -o run-south
  sagenn adapt run --n 412 --observed 58/412 --mean age=61.2 --method hybrid"""


def run(arguments: list[str]) -> None:
    """Read the run and the table, and write a new run."""
    parser = new_parser("adapt", _ABOUT)
    parser.add_argument("run", type=Path, help="the folder of a finished run")
    parser.add_argument("table", type=Path, nargs="?", help="the new target's summary table")
    parser.add_argument(
        "--method",
        help="sage, iid, offset or hybrid (default: sage; for predictions, hybrid)",
    )
    parser.add_argument("--gamma", type=float, help="a fixed step size for --method sage")
    parser.add_argument(
        "--unlabelled", type=Path, metavar="ROWS", help="the target's rows, without outcomes"
    )
    parser.add_argument(
        "--test", type=Path, metavar="ROWS", help="labelled target rows, used only for scoring"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default: a new folder under outputs/"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a run that is in the output folder"
    )
    typed = parser.add_argument_group("in place of a table, with --n and --observed")
    typed.add_argument(
        "--mean", action="append", metavar="NAME=VALUE", help="a covariate's mean or share"
    )
    add_table_options(parser)
    given = parser.parse_intermixed_args(arguments)
    if (given.table and given.mean) or not (given.table or given.observed or given.mean):
        raise ValueError("Give either a table's file, or --n with --observed or --mean.")
    # Imported here, so that --help and typing errors wait for nothing.
    from sagenn.files.parts import Parts
    from sagenn.methods import check_method
    from sagenn.rows.typed import scoring_frame
    from sagenn.runs import folder
    from sagenn.runs.finish import finish
    from sagenn.runs.matching import evidence
    from sagenn.runs.request import Request
    from sagenn.runs.stored import read_run
    from sagenn.runs.trained import usual_method
    from sagenn.runs.unlabelled import unlabelled_frame
    from sagenn.summaries.public import Summaries
    from sagenn.tables.read import read_table

    given.method = given.method and check_method(given.method, given.gamma)
    check_method(given.method or "sage", given.gamma)

    stored = read_run(given.run)
    trained, usual = stored.trained, usual_method(stored.trained.roles, given.gamma)
    notes: list[str] = []
    if not given.method and given.gamma is None and stored.method != usual:
        notes.append(
            f"This uses the default method, {usual}. For the one that {given.run} saved, add "
            f"--method {stored.method}."
        )
    given.method = given.method or usual
    reading = table_reading(given)
    if given.table is None:
        if isinstance(reading.outcome, dict):
            raise ValueError("Without a table there are no columns. Give --observed once.")
        table = Summaries.from_values(given.n, reading.outcome, _means(given.mean or []))
    else:
        source = evidence(trained.fitted.described(), {})
        table = Summaries(read_table(given.table, reading, source))
    roles, test, unlabelled = trained.roles, None, None
    read = partial(Parts, encoding=given.encoding, decimal=given.decimal)
    if given.test:
        records = read(given.test, [roles.outcome]).whole()
        notes += records.notes
        test = scoring_frame(records, roles, notes)
    if given.unlabelled:
        records = read(given.unlabelled, roles.numbers + roles.categorical).whole()
        unlabelled = unlabelled_frame(records, roles, notes)

    run_name, target = given.run.resolve().name, given.table or Path("figures")
    output = given.output or folder.free_folder(f"{run_name}-{target.stem}", "adapt")
    inputs = [given.run / folder.MODEL, given.table, given.test, given.unlabelled, given.reading]
    folder.refuse_inputs([output / file for file in folder.FILES], [*filter(None, inputs)])
    config = {
        name: str(value) if isinstance(value, Path) else value
        for name, value in vars(given).items()
    }
    request = Request(
        f"{run_name} -> {target.name}",
        table,
        test,
        unlabelled,
        config["unlabelled"],
        given.method,
        given.gamma,
        config,
        notes,
        reading,
    )
    with folder.claim(output, "adapt", given.overwrite, "--overwrite") as claim:
        print(finish(trained, request, claim))


def _means(options: list[str]) -> dict[str, str]:
    """`sex=F=0.52` is the share of the level `sex=F`."""
    if unnamed := [text for text in options if not text.rpartition("=")[0]]:
        raise ValueError(f"--mean {unnamed[0]} needs a name. Write it as in --mean age=61.2.")
    means = {text.rpartition("=")[0]: text.rpartition("=")[2] for text in options}
    if len(means) < len(options):
        raise ValueError("--mean names a variable twice. Give each once.")
    return means
