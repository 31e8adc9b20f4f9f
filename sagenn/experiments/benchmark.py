"""`sagenn benchmark`: run the trials that are still missing, then write tables and figures."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import DictConfig, OmegaConf

from sagenn.datasets.shifts import Shifts
from sagenn.experiments import plots, shift_tables, tables
from sagenn.experiments.log import Record, trials_in
from sagenn.experiments.shift_trial import ShiftTrial
from sagenn.experiments.trial import EB_PENALTY, Trial
from sagenn.files.atomic import replacing
from sagenn.files.write import write_frame
from sagenn.runs.config import Sections, check_seed, fingerprint, read_options, read_sections
from sagenn.text import choose, counted
from sagenn.training.scores import SCORE_NAMES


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

    @property
    def seeds(self) -> range:
        """One for each trial."""
        return range(self.seed, self.seed + self.trials)

    def place(self, sections: Sections, targets: Any) -> tuple[Path, str]:
        """The folder, and the key of the settings that its trials must share."""
        narrowing = [] if sections.model.max_features == "auto" else [sections.model.max_features]
        key = fingerprint(sections, targets, self.variances, self.seed, *narrowing)
        return Path(self.output_dir or f"outputs/benchmark-{sections.study.name}-{key[:6]}"), key


def benchmark(config: DictConfig) -> str:
    """Run or resume a benchmark, and return what to tell the user."""
    sections, options = read_sections(config), read_options(BenchmarkOptions, config)
    if isinstance(sections.study, Shifts):
        return _natural_shifts(config, sections, sections.study, options)
    return _one_data_set(config, sections, options)


def _one_data_set(config: DictConfig, sections: Sections, options: BenchmarkOptions) -> str:
    study = sections.study
    by_source: dict[str, dict[str, str]] = defaultdict(dict)
    for name in options.targets or study.targets():
        source, target = study.resolve(name)
        by_source[source][name] = target
    if not by_source:
        raise ValueError(
            "These options leave no target. Check targets= and the data set's options."
        )

    def run(seed: int) -> list[Record]:
        trial = Trial(sections, options.variances, seed, keep_differences=seed == options.seed)
        return [record for job in by_source.items() for record in trial.run(*job)]

    folder, key = options.place(sections, dict(by_source))
    with trials_in(folder, key, options.seeds, run) as records:
        excess = records[0]["best_step"] is not None and not sections.model.hidden
        metric = "Excess risk" if excess else f"Test {SCORE_NAMES[study.roles.loss]}"
        title = f"{study.name}, {counted(options.trials, 'trial')}"
        trials = tables.trial_table(records)
        summary = tables.summary_table(trials)
        _write(folder, config, trials, summary)
        plots.plot_bars(summary, title, metric, folder / "bars.png")
        plots.plot_qq(records, "z", folder / "qq.png")
        plots.plot_qq(records, "whitened", folder / "qq-whitened.png")
        plots.plot_risk(records, metric, folder / "risk.png")
    return (
        f"{title}. {metric} as % of the refitted source model's (standard error):\n\n"
        f"{tables.format_summary(summary)}\n\n"
        f"{metric} itself, averaged over the targets:\n\n{tables.format_losses(summary)}\n\n"
        f"Entropy balancing was exact in {trials['eb_exact'].mean():.0%} of the draws; the others "
        f"used penalty={EB_PENALTY}.\nTables and figures are in {folder}."
    )


def _natural_shifts(
    config: DictConfig, sections: Sections, study: Shifts, options: BenchmarkOptions
) -> str:
    tasks = [choose(name, list(study.tasks), "task", 20) for name in options.targets or study.tasks]
    trial = ShiftTrial(sections, study, tasks, options.variances)
    folder, key = options.place(sections, tasks)
    with trials_in(folder, key, options.seeds, trial.run) as records:
        trials = pd.DataFrame(records)
        summary = shift_tables.by_task(trials)
        _write(folder, config, trials, summary)
        network = "-".join(map(str, sections.model.hidden)) or "none"
        title = f"Natural shifts, hidden layers {network}, {counted(options.trials, 'trial')}"
        plots.plot_tasks(summary, title, folder / "tasks.png")
    return (
        f"{title}. Test loss as % of the model's as trained: the geometric mean over "
        f"{counted(len(tasks), 'task')} (tasks above {shift_tables.HARMED}; the worst).\n\n"
        f"{shift_tables.format_overview(summary)}\n\n{shift_tables.format_checks(trials)}\n"
        f"Tables and figures are in {folder}."
    )


def _write(folder: Path, config: DictConfig, trials: pd.DataFrame, summary: pd.DataFrame) -> None:
    with replacing(folder / "config.yaml") as path:
        OmegaConf.save(config, path, resolve=True)
    write_frame(trials, folder / "trials.csv")
    write_frame(summary, folder / "summary.csv")
