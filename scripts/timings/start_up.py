"""How long the commands take, beside Python importing torch."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from sagenn.datasets import random_shift
from timings.clock import median_seconds, report

_COMMANDS = {
    "--help": "1/5 at most",
    "train --help": "1/5 at most",
    "adapt --help": "1/5 at most",
    "train sead=1": "1/5 at most",
    "train method=hybird": "1/5 at most",
    "train seed=-1": "1/5 at most",
    "summarize rows.csv --outcome y --group group --overwrite": "without torch",
    "inspect table.csv": "without torch",
    "train": "at most 3 x",
}


def against_importing_torch(scale: float, repeats: int) -> None:
    """Time each command in a new process, after a run that leaves its bytecode compiled."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        random_shift(500).to_csv(Path(folder, "rows.csv"), index=False)
        run = partial(subprocess.run, cwd=folder, env=environment, capture_output=True)
        lines = [["-c", "import torch"], *(["-m", "sagenn", *line.split()] for line in _COMMANDS)]
        jobs = [partial(run, [sys.executable, *line]) for line in lines]
        median_seconds([*jobs], 1)
        torch, *others = median_seconds([*jobs], min(repeats, 5))
    for (line, goal), seconds in zip(_COMMANDS.items(), others, strict=True):
        report(f"sagenn {' '.join(line.split()[:2])}", seconds, "import torch", torch, goal)
