"""Each release's documented examples still run, unedited."""

import shutil

import pytest

from tests.conftest import ROOT
from tests.test_docs import blocks, run_commands, run_example

RELEASES = sorted((ROOT / "tests" / "released").glob("*.md"))
EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in RELEASES
    for number, code in enumerate(blocks(page, "python"))
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("code", EXAMPLES)
def test_a_python_example(code):
    assert {"result", "adapted"} & run_example(code).keys()


@pytest.mark.slow
@pytest.mark.parametrize("page", RELEASES, ids=lambda page: page.stem)
def test_the_tutorial(page):
    shutil.copytree(ROOT / "examples", "examples")
    assert set(run_commands(page)) == {0}
