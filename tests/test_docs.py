"""What the docs tell people to run, runs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from sagenn.cli.main import main
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run_example(code):
    """The names that it defines."""
    for package in set(re.findall(r"from (transformers|sklearn|lifelines)", code)):
        pytest.importorskip(package)
    defined = {"__name__": "example"}
    exec(code, defined)
    return defined


def run_commands(page):
    """Their exit statuses."""
    return [main(shlex.split(command.replace("\\\n", " "))[1:]) for command in blocks(page, "sh")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("page", "number", "name"),
    [
        ("docs/library.md", 0, "result"),
        ("docs/library.md", 1, "adapted"),
        ("docs/models.md", 0, "result"),
        ("docs/networks.md", 0, "risks"),
        ("docs/outcomes.md", 0, "result"),
        ("docs/outcomes.md", 1, "result"),
        ("docs/predictions.md", 0, "result"),
        ("docs/predictions.md", 1, "risks"),
        ("docs/survival.md", 0, "risks"),
    ],
)
def test_python_examples(page, number, name):
    assert name in run_example(blocks(page, "python")[number])


@pytest.mark.filterwarnings("ignore")
def test_the_readmes_network_and_trees_both_rise_to_the_table():
    defined = run_example("\n".join(blocks("README.md", "python")))
    for result in (defined["result"], defined["trees"].result_):
        assert result.expected.loc["mean"].diff()["adapted"] == pytest.approx(1, abs=0.15)


def test_the_tutorial_goes_from_two_files_to_better_predictions():
    shutil.copytree(ROOT / "examples", "examples")
    assert set(run_commands("docs/tutorial.md")) == {0}
    found = pd.read_csv("outputs/predictions.csv")
    assert abs((found["prediction"] - found["sbp"]).mean()) < 2  # Pressures there are 7 higher.
    assert ((found["lower"] < found["prediction"]) & (found["prediction"] < found["upper"])).all()
    used = pd.read_csv("outputs/trial/table.csv")
    assert used["creat_median"].tolist() == pytest.approx([92 / 88.42, 90 / 88.42], rel=1e-4)
    assert "Female sex" in Path("outputs/trial/reading.yaml").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.slow
def test_the_wheel_trains_from_an_empty_folder():
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", ROOT],
        check=True,
        capture_output=True,
    )
    (wheel,) = Path("dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    Path("empty").mkdir()
    code = "from sagenn.cli import main, options; print(options.CONFIGS); main.main(['train'])"
    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd="empty", env=environment, text=True
    )
    assert Path(printed.splitlines()[0]) == Path("site/sagenn/configs").resolve()
    assert list(Path("empty").glob("outputs/*/report.html"))
