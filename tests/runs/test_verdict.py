"""The report opens with a verdict, and the commands that it suggests work."""

import html
import re
import shlex
from pathlib import Path

import pytest

from sagenn.cli.main import main
from tests.conftest import ROOT


def verdict(*options):
    assert main(["train", *options, "output_dir=my run"]) == 0
    page = Path("my run/report.html").read_text("utf-8")
    return html.unescape(re.search(r'(?s)<section class="verdict.*?</section>', page)[0])


def test_a_measured_gain():
    text = verdict("method=hybrid")
    assert "Nothing speaks against" in text and "On the labelled test rows" in text
    assert re.search("(?s)Checked.*within the source's range.*Not checked.*none were given", text)
    assert "Use the hybrid" not in text and "sagenn predict 'my run'" in text


@pytest.mark.parametrize("measured", [True, False])
def test_harm_leads_to_the_hybrid(measured):
    rows, table = (ROOT / "examples" / name for name in ("our-patients.csv", "their-table.csv"))
    own = [f"dataset.rows={rows}", f"target={table}", "dataset.outcome=cost", "dataset.group=ward"]
    text = verdict("gamma=9", *([] if measured else ["dataset=csv", "model=linear", *own]))
    assert "Do not use" in text and "sagenn predict" not in text
    assert ("could not be measured" in text) != measured
    assert main(shlex.split(re.search(r"sagenn (adapt .*?)</code>", text)[1])) == 0


@pytest.mark.parametrize("method", ["hybrid", "sage"])
def test_the_report_follows_the_users_questions(method, capsys):
    verdict(f"method={method}", "unlabelled=300")
    page, printed = Path("my run/report.html").read_text("utf-8"), capsys.readouterr().out
    expected = ["Can I use", "What changed", "How well will", "How do the pop", "What was read"]
    expected.insert(2 if method == "sage" else 5, "The step size")
    expected.insert(2, "The formula")
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert [text[: len(start)] for text, start in zip(headings, expected, strict=True)] == expected
    assert (
        page.count("<img") == 3 and "calibration slope" in page and "calibration slope" in printed
    )

    # The sentence, the table beside the plot and the expected means tell of one change.
    change, before, after = re.search(
        r"by \+?(\S+), from a mean prediction of (\S+) to (\S+)\.", printed
    ).groups()
    assert f"All rows</td><td>{before}</td><td>{after}</td><td>{change}</td>" in page
    assert f">mean</td><td>{before}</td><td>{after}</td>" in page


def typed_verdict(*lines):
    Path("table.csv").write_text("\n".join([",Overall (n=200)", *lines]))
    rows = ROOT / "examples" / "our-patients.csv"
    own = [f"dataset.rows={rows}", "target=table.csv", "dataset.outcome=cost", "method=hybrid"]
    return verdict("dataset=csv", "model=linear", *own)


@pytest.mark.parametrize("age", [64, 88])
def test_a_target_far_from_the_source_is_pointed_out(age):
    text = typed_verdict(f'"Age, mean (SD)",{age} (4)', '"Cost, mean (SD)",2800 (700)')
    assert ("beyond the source" in text) == ("mean of 'age' is over" in text) == (age == 88)
    assert ("within the source's range" in text) == (age == 64)


def test_a_table_without_the_outcome_leads_to_inspect():
    text = typed_verdict('"Age, mean (SD)",66 (9)')
    assert "little could be corrected" in text and "Nothing speaks" not in text
    assert main(shlex.split(re.search(r"sagenn (inspect .*?)</code>", text)[1])) == 0
