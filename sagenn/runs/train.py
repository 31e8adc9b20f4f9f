"""`sagenn train`: train on the source, adapt to the target, and write the run."""

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import pandas as pd
import torch
from omegaconf import DictConfig, OmegaConf

from sagenn.datasets.study import TargetDraw
from sagenn.datasets.user import UserFiles
from sagenn.estimators.ranks import Ranks
from sagenn.fitting.predictions import PredictionFit, PredictionReader
from sagenn.fitting.survival import fit_survival
from sagenn.methods import check_method
from sagenn.remarks import Tally
from sagenn.runs import folder
from sagenn.runs.config import Sections, check_seed, fingerprint, read_options
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.runs.finish import finish
from sagenn.runs.preview import describe_source
from sagenn.runs.request import Request
from sagenn.runs.trained import (
    Trained,
    TrainedNetwork,
    TrainedPredictions,
    TrainedSurvival,
    usual_method,
)
from sagenn.runs.unlabelled import unlabelled_frame
from sagenn.summaries.logged import in_logs
from sagenn.summaries.match import match
from sagenn.summaries.public import table_of
from sagenn.training.devices import join_ranks, launcher
from sagenn.training.fit import SourceTraining
from sagenn.training.settings import CHECKPOINT


@dataclass
class TrainOptions:
    """configs/train.yaml explains the options."""

    target: str | None
    method: str | None
    gamma: float | None
    variances: bool
    seed: int
    output_dir: str | None
    overwrite: bool
    unlabelled: str | None = None

    def __post_init__(self) -> None:
        self.method = self.method and check_method(self.method, self.gamma)
        check_method(self.method or "sage", self.gamma)
        check_seed(self.seed)


class TrainingRun:
    """One run. Making it checks the options and the target's name; `run` does the work."""

    def __init__(self, config: DictConfig, sections: Sections) -> None:
        self._config, self._sections = config, sections
        self._options = read_options(TrainOptions, config)
        self._source, self._target = sections.study.resolve(self._options.target or "")
        if launcher() is not None and self._options.output_dir is None:
            raise ValueError("Under a launcher, give output_dir=, on a disk that all ranks share.")

    def run(self) -> str:
        """Return what to tell the user; on ranks other than zero, nothing."""
        options, study = self._options, self._sections.study
        train: Callable[[Path], Trained]
        if isinstance(study, UserFiles) and study.predictions is not None:
            join_ranks()
            draw = study.draw_target(self._source, self._target, options.seed, options.variances)
            fit = _fit_survival if study.time else _fit_predictions
            train, data = partial(fit, study, options.variances), list[bytes]()
        else:
            rows = study.draw_source(self._source, options.seed)
            draw = study.draw_target(self._source, self._target, options.seed, options.variances)
            train, data = self._training(rows, draw)
        notes = list(dict.fromkeys(study.notes))
        unlabelled, file = self._unlabelled(draw, notes)

        key = fingerprint(self._sections, self._target, options.seed, *data)
        name = f"{study.name}-{Path(self._target).stem}-seed{options.seed}"
        output = Path(options.output_dir or folder.free_folder(name, key))
        join_ranks(self._sections.trainer)
        ranks = Ranks()
        with ExitStack() as stack:
            # No rank looks for a checkpoint until rank zero has cleaned the folder, or failed to.
            with ranks.together():
                if ranks.rank == 0:
                    files = [output / file for file in folder.FILES]
                    folder.refuse_inputs(files, [*study.files(self._target), *filter(None, [file])])
                    claim = stack.enter_context(
                        folder.claim(output, key, options.overwrite, "overwrite=true")
                    )
                    _announce_resume(claim.work / CHECKPOINT)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The result keeps them.
                trained = train(output / folder.WORK)
            if ranks.rank > 0:
                return ""
            config = cast(dict[str, Any], OmegaConf.to_container(self._config, resolve=True))
            title = f"{Path(self._source).name} -> {Path(self._target).name}"
            title = f"{study.name}: {title}, seed {options.seed}"
            request = Request(
                title,
                draw.table,
                draw.test,
                unlabelled,
                file,
                options.method or usual_method(trained.roles, options.gamma),
                options.gamma,
                config,
                notes,
                study.table_reading(),
            )
            return finish(trained, request, claim)

    def _training(
        self, rows: pd.DataFrame, draw: TargetDraw
    ) -> tuple[Callable[[Path], Trained], list[bytes]]:
        """What trains the network, given a folder for checkpoints, and the data that it is of."""
        options, sections, roles = self._options, self._sections, self._sections.study.roles
        # A table that does not fit the rows should be refused before training, not after.
        table, source = table_of(draw.table), describe_source(rows, roles, options.variances)
        match(in_logs(table, roles.logged, *source) if roles.logged else table, *source)
        encoding, tally = Encoding.fit(rows, roles), Tally()
        inputs, y = encoding.transform(rows, tally, "the source"), outcome_tensor(rows, roles)
        sections.study.notes += tally.lines()

        def train(work: Path) -> Trained:
            settings = sections.model, sections.trainer, roles.loss, options.variances
            training = SourceTraining(*settings, options.seed, work, sections.logger.name)
            network = training.fit(inputs, y, roles.fit_arguments(rows))
            return TrainedNetwork(roles, encoding, network)

        return train, [part.numpy().tobytes() for part in (inputs, y)]

    def _unlabelled(
        self, draw: TargetDraw, notes: list[str]
    ) -> tuple[pd.DataFrame | None, str | None]:
        """The target's rows without outcomes, and their file if they are from one."""
        asked, study = self._options.unlabelled, self._sections.study
        if asked is None:
            return None, None
        if not asked.isdecimal():
            return unlabelled_frame(study.read_rows(asked), study.roles, notes), asked
        if draw.test is None or int(asked) < 1:
            raise ValueError(
                f"unlabelled is {asked}. Give a file of the target's rows or, where there are test "
                "rows, a positive number of those."
            )
        return draw.test.head(int(asked)).drop(columns=study.roles.outcome), None


def _fit_predictions(study: UserFiles, variances: bool, work: Path) -> Trained:
    roles, reader = study.roles, PredictionReader(study.roles.loss, study.time_unit)

    def batch(frame: pd.DataFrame) -> dict[str, Any]:
        exposure = frame[roles.exposure] if roles.exposure else None
        given = {"predictions": frame[list(roles.predictions)], "exposure": exposure}
        return given | roles.fit_arguments(frame)

    plan = PredictionFit(variances=variances, for_sage=True)
    batches = (reader(batch(frame)) for frame in study.frames())
    return TrainedPredictions(roles, plan.run(reader, batches, in_memory=False))


def _fit_survival(study: UserFiles, variances: bool, work: Path) -> Trained:
    roles, rows = study.roles, pd.concat(study.frames())
    event, groups, covariates, _ = roles.fit_arguments(rows).values()
    given = rows[list(roles.predictions)], rows[roles.time], event, groups, covariates
    return TrainedSurvival(roles, fit_survival(*given, study.time_unit))


def _announce_resume(checkpoint: Path) -> None:
    if not checkpoint.exists():
        return
    try:
        epoch = torch.load(checkpoint, map_location="cpu", weights_only=True)["epoch"]
    except Exception:  # What torch raises depends on where the damage is.
        checkpoint.unlink()
        print("The checkpoint is damaged; training starts again.", file=sys.stderr)
    else:
        print(f"Resuming from the checkpoint after epoch {epoch + 1}.", file=sys.stderr)
