"""`sagenn inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING

from sagenn.cli.common import add_table_options, check_output, new_parser, table_reading
from sagenn.files.atomic import replacing
from sagenn.tables.reading import Proposal, Reading

if TYPE_CHECKING:
    from sagenn.runs.matching import Own
    from sagenn.tables.read import Document
    from sagenn.tables.table import Table

_ABOUT = """\
Show how a summary table is read: what was read, what was left out and, given your rows or a run,
what matches them. It writes a reading file with proposed names, units and statistics. Nothing in
that file is applied until you pass it to `sagenn train` or `sagenn adapt`. It also lists the lines
of the document's other tables that could be the outcome.

examples:
  sagenn inspect table1.docx
  sagenn inspect table1.docx --rows patients.dta --outcome sbp -o reading.yaml
  sagenn inspect article.pdf --picture page.png"""
_DEFAULT_OUTPUT = Path("reading.yaml")
_MOST_OUTCOMES = 12


def run(arguments: list[str]) -> None:
    """Read the table, compare it with the source, and write the reading file."""
    parser = new_parser("inspect", _ABOUT)
    parser.add_argument("table", type=Path, help="the summary table, in any format")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--rows", type=Path, help="your own rows, to match the table with")
    source.add_argument("--run", type=Path, help="or the folder of a finished run")
    parser.add_argument("--outcome", metavar="COLUMN", help="the rows' column to predict")
    parser.add_argument(
        "--group", nargs="+", default=[], metavar="COLUMN", help="the rows' subgroup labels"
    )
    parser.add_argument("-o", "--output", type=Path, help=f"default: {_DEFAULT_OUTPUT}")
    parser.add_argument(
        "--picture", type=Path, metavar="PNG", help="draw a PDF's page with the table's cells"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    add_table_options(parser)
    given = parser.parse_args(arguments)
    if (given.outcome or given.group) and not given.rows:
        raise ValueError("--outcome and --group name columns of the rows. Add --rows.")
    output = given.output or _DEFAULT_OUTPUT
    # Looking at a table again must not cost the user the file that they have edited.
    keep = given.output is None and output.exists() and not given.overwrite
    inputs = [given.table, *filter(None, [given.rows, given.reading])]
    for path in filter(None, [None if keep else output, given.picture]):
        check_output(path, inputs, given.overwrite)

    # Imported here, so that --help and typing errors wait for nothing.
    from sagenn.tables.read import Document
    from sagenn.tables.show import show

    reading, own, known = table_reading(given), None, None
    if given.rows or given.run:  # A table alone does not wait for torch.
        from sagenn.runs.matching import Own, evidence

        own = Own.load(given.run or given.rows, given.outcome, given.group, bool(given.run))
        known = evidence(own.described, own.descriptions)
    document = Document.open(given.table, reading, known)
    if given.picture:  # First, since it helps most where the table is refused.
        _draw(document, given.table, given.picture)
    table, position = document.read()
    told = [f"Read from {given.table.name}:", show(table), *table.remarks.lines()]
    if not reading.outcome:
        told += _outcomes(document, table, position)
    proposals = [
        Proposal("statistics", name, held[0], f"or {' or '.join(held[1:])}; look it up", sure=False)
        for name, held in table.left_out.items()
        if held
    ]
    if own:
        told += ["", f"Set against {(given.run or given.rows).name}:"]
        told += _compare(table, own, reading, proposals)
    if proposals:
        told += ["", "Proposed, and not applied:", *map(_describe, proposals)]
    if keep:
        told += ["", f"Kept the {output} that is there. --overwrite replaces it."]
    else:
        with replacing(output) as path:
            path.write_text(reading.text(proposals), "utf-8")
        use = f"dataset.reading={output} to `sagenn train`, or --reading {output} to `sagenn adapt`"
        told += ["", f"Wrote {output}. Check it, then give {use}."]
    print(*told, sep="\n")


def _draw(document: "Document", pdf: Path, picture: Path) -> None:
    from sagenn.files.formats.pdf.document import draw_pages

    boxes = [box for i in document.candidates() for box in document.grids[i].boxes.values()]
    if not boxes:
        raise ValueError(
            f"--picture draws the cells of a PDF's table, and {pdf.name} has none to draw. Leave "
            "it out, or pick a table with --table."
        )
    with replacing(picture) as path:
        draw_pages(pdf.read_bytes(), pdf.name, dict.fromkeys(boxes, "red")).save(path, "PNG")
    print(f"Wrote {picture}, with a frame around each cell that was taken.\n")


def _outcomes(document: "Document", table: "Table", position: int) -> list[str]:
    """The lines of other tables that are of the same people."""
    from sagenn.tables.choose import listed

    told = []
    for number, other in document.beside(table, position).items():
        means = zip(other.variables, other.with_overall().means[-1], strict=True)
        lines = [f"    {name!r}: {mean:.3g}" for name, mean in means if name not in table.variables]
        more = [f"    ... and {len(lines) - _MOST_OUTCOMES} more"] * (len(lines) > _MOST_OUTCOMES)
        if lines:
            told += [f"  In {listed(document.grids, [number])}:", *lines[:_MOST_OUTCOMES], *more]
    title = "Could the outcome be one of these? Give its label as --observed, or as `outcome:`."
    return ["", title, *told] if told else []


def _compare(table: "Table", own: "Own", reading: Reading, proposals: list[Proposal]) -> list[str]:
    """Say what matches the source, and add to `proposals`."""
    from sagenn.runs.matching import matches
    from sagenn.summaries.propose import Proposer

    source = own.described
    found = Proposer(table, source.schema, source.moments, own.descriptions).proposals()
    settled = {*reading.names.values(), *reading.groups.values()}
    proposals += [line for line in found if line.option == "units" or line.name not in settled]
    return matches(table, own)


def _describe(line: Proposal) -> str:
    sign = {"units": "times", "statistics": "holds"}.get(line.option, "is")
    why = "; ".join(filter(None, (line.why, "" if line.sure else "a guess, written as a comment")))
    told = f"  {line.name!r} {sign} {line.value!r}"
    return f"{told}  ({why})" if why else told
