"""A benchmark's log of finished trials, from which it resumes."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from tqdm import tqdm

from sagenn.files.versions import require_known_version

Record = dict[str, Any]

FORMAT_VERSION = 3
_LOG = "trials.jsonl"
_FIGURES = ("bars.png", "qq.png", "qq-whitened.png", "risk.png", "tasks.png")
_FILES = ("config.yaml", "trials.csv", "summary.csv", *_FIGURES)


@contextmanager
def trials_in(
    folder: Path, key: str, seeds: range, run: Callable[[int], list[Record]]
) -> Iterator[list[Record]]:
    """Run the seeds that the log lacks, and hold the folder while all records are used."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            done = _read(folder, key)
            left = [seed for seed in seeds if seed not in done]
            finished = len(seeds) - len(left)
            for seed in tqdm(
                left, "Trials", len(seeds), initial=finished, leave=False, mininterval=1
            ):
                done[seed] = run(seed)
                line = {"format_version": FORMAT_VERSION, "settings": key, "records": done[seed]}
                with (folder / _LOG).open("a", encoding="utf-8") as file:
                    file.write(json.dumps(line) + "\n")
            yield [record for seed in seeds for record in done[seed]]
    except Timeout:
        raise ValueError(
            f"Another benchmark is writing to {folder}. Wait, or set output_dir."
        ) from None


def _read(folder: Path, key: str) -> dict[int, list[Record]]:
    """The finished trials by seed. A last line that an interruption cut short is removed.

    Trials of earlier versions measured another hybrid. They stay, but are run again.
    """
    log = folder / _LOG
    foreign = ValueError(f"{folder} holds other results. Choose another output_dir, or empty it.")
    if not log.exists():
        if any((folder / name).exists() for name in _FILES):
            raise foreign
        return {}
    whole, _, torn = log.read_bytes().rpartition(b"\n")
    try:
        lines = [json.loads(line) for line in whole.splitlines()]
        versions = {line["format_version"] for line in lines}
        keys = {line["settings"] for line in lines}
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{log} is damaged. Remove the broken line, or choose another output_dir."
        ) from None
    for version in versions:
        require_known_version(log, version, FORMAT_VERSION)
    if keys - {key}:
        raise foreign
    if torn:
        with log.open("rb+") as file:
            file.truncate(len(whole) + bool(whole))
    current = (line["records"] for line in lines if line["format_version"] == FORMAT_VERSION)
    return {records[0]["seed"]: records for records in current}
