"""Every test is seeded, and runs in a folder of its own."""

import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ["SAGENN_DATA_DIR"]).resolve() if os.environ.get("SAGENN_DATA_DIR") else None
# The tests are small and run side by side, as do the processes that they start.
os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("SAGENN_DEBUG", None)
torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SAGENN_DATA_DIR", str(tmp_path / "data"))


@pytest.fixture
def real_data(monkeypatch):
    """Call it with a data set's name to use the real files, or to skip if they are not there."""

    def use(name):
        if DATA is None or not (DATA / name).is_dir():
            pytest.skip(f"SAGENN_DATA_DIR does not hold the {name} data")
        monkeypatch.setenv("SAGENN_DATA_DIR", str(DATA))

    return use
