import json
from pathlib import Path

import pytest

from sagenn.cli.main import main
from sagenn.runs import report


def results(folder):
    return json.loads(Path(folder, "results.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def _reports_without_pictures(monkeypatch):
    """Rendering takes half of a small run's time. Runs in a process of their own still do it."""
    monkeypatch.setattr(report, "embedded", lambda figure: "data:,")


@pytest.fixture
def sagenn(capsys):
    """Run a command that must succeed, and return what it printed."""

    def run(*arguments):
        status, printed = main([str(argument) for argument in arguments]), capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    return run


@pytest.fixture
def refused(capsys):
    """Run a command that must fail with one line and change no file, and return that line."""

    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def run(*arguments):
        before = files()
        assert main([str(argument) for argument in arguments]) == 1
        assert files() == before
        printed = capsys.readouterr().err
        assert printed.count("Error: ") == 1 and "Traceback" not in printed
        return printed[printed.index("Error: ") :]

    return run
