"""`sagenn benchmark`: run the trials that are still missing, then write tables and figures."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from sagenn.experiments import plots, tables
from sagenn.experiments.trial import EB_PENALTY, Trial
from sagenn.files.atomic import replacing
from sagenn.files.tensors import require_known_version
from sagenn.files.write import write_frame
from sagenn.runs.config import check_seed, fingerprint, read_options, read_sections
from sagenn.training.scores import SCORE_NAMES

FORMAT_VERSION = 1
_LOG = "trials.jsonl"
_FILES = ("config.yaml", "trials.csv", "summary.csv", "bars.png", "qq.png", "risk.png")


@dataclass
class BenchmarkOptions:
    """configs/benchmark.yaml explains the options."""

    target: str
    targets: list[str] | None
    trials: int
    variances: bool
    seed: int
    output_dir: str | None

    def __post_init__(self) -> None:
        if self.trials < 1:
            raise ValueError(f"trials is {self.trials}; it must be at least 1.")
        check_seed(self.seed)


def benchmark(config: DictConfig) -> str:
    """Run or resume a benchmark, and return what to tell the user."""
    sections = read_sections(config)
    study, usual = sections.study, sections.study.targets()
    options = read_options(BenchmarkOptions, config)
    by_source: dict[str, dict[str, str]] = defaultdict(dict)
    for name in options.targets or usual:
        source, target = study.resolve(name)
        by_source[source][name] = target
    if not by_source:
        raise ValueError(
            "These options leave no target. Check targets= and the data set's options."
        )

    key = fingerprint(sections, dict(by_source), options.variances, options.seed)
    folder = Path(options.output_dir or f"outputs/benchmark-{study.name}-{key[:6]}")
    seeds = range(options.seed, options.seed + options.trials)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            done = _read_log(folder, key)
            left = [seed for seed in seeds if seed not in done]
            finished = len(seeds) - len(left)
            for seed in tqdm(
                left, "Trials", len(seeds), initial=finished, leave=False, mininterval=1
            ):
                trial = Trial(sections, options.variances, seed, keep_differences=seed == seeds[0])
                done[seed] = [record for job in by_source.items() for record in trial.run(*job)]
                _append(folder / _LOG, key, done[seed])
            records = [record for seed in seeds for record in done[seed]]
            excess = records[0]["best_step"] is not None and not sections.model.hidden
            metric = "Excess risk" if excess else f"Test {SCORE_NAMES[study.roles.loss]}"
            return _write(folder, config, records, f"{study.name}, {len(seeds)} trials", metric)
    except Timeout:
        raise ValueError(
            f"Another benchmark is writing to {folder}. Wait, or set output_dir."
        ) from None


def _read_log(folder: Path, key: str) -> dict[int, list[dict[str, Any]]]:
    """The finished trials by seed. A last line that an interruption cut short is removed."""
    log = folder / _LOG
    foreign = ValueError(f"{folder} holds other results. Choose another output_dir, or empty it.")
    if not log.exists():
        if any((folder / name).exists() for name in _FILES):
            raise foreign
        return {}
    whole, _, torn = log.read_bytes().rpartition(b"\n")
    try:
        lines = [json.loads(line) for line in whole.splitlines()]
        versions, keys = (
            {line["format_version"] for line in lines},
            {line["settings"] for line in lines},
        )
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
    return {line["records"][0]["seed"]: line["records"] for line in lines}


def _append(log: Path, key: str, records: list[dict[str, Any]]) -> None:
    with log.open("a", encoding="utf-8") as file:
        file.write(
            json.dumps({"format_version": FORMAT_VERSION, "settings": key, "records": records})
            + "\n"
        )


def _write(
    folder: Path, config: DictConfig, records: list[dict[str, Any]], title: str, metric: str
) -> str:
    trials = tables.trial_table(records)
    summary = tables.summary_table(trials)
    with replacing(folder / "config.yaml") as path:
        OmegaConf.save(config, path, resolve=True)
    write_frame(trials, folder / "trials.csv")
    write_frame(summary, folder / "summary.csv")
    plots.plot_bars(summary, title, metric, folder / "bars.png")
    plots.plot_qq(records, folder / "qq.png")
    plots.plot_risk(records, metric, folder / "risk.png")
    return (
        f"{title}. {metric} as % of the source model's (standard error):\n\n"
        f"{tables.format_summary(summary)}\n\n"
        f"Entropy balancing was exact in {trials['eb_exact'].mean():.0%} of the draws; the others "
        f"used penalty={EB_PENALTY}.\nTables and figures are in {folder}."
    )
