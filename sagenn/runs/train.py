"""`sagenn train`: train on the source, adapt to the target, and write the run."""

import sys
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd
import torch
from omegaconf import DictConfig, OmegaConf

from sagenn.adapter import set_quantiles
from sagenn.datasets.study import TargetDraw
from sagenn.estimators.ranks import Ranks
from sagenn.methods import check_method
from sagenn.predictor.fit import fit_predictions
from sagenn.rows.schema import Schema
from sagenn.runs import folder
from sagenn.runs.config import Sections, check_seed, fingerprint, read_options
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.runs.finish import Request, finish
from sagenn.runs.preview import describe_source
from sagenn.runs.stored import Trained
from sagenn.runs.unlabelled import unlabelled_frame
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
        rows, roles = study.draw_source(self._source, options.seed), study.roles
        draw = study.draw_target(self._source, self._target, options.seed, options.variances)
        arguments, notes = roles.fit_arguments(rows), list(dict.fromkeys(study.notes))
        # A table that does not fit the rows should be refused before training, not after.
        source = describe_source(rows, roles, options.variances)
        match(table_of(draw.table), source.schema, source.moments, source.quantiles)
        unlabelled, file = self._unlabelled(draw, source.schema, notes)
        encoding = Encoding.fit(rows, roles)
        inputs, y = encoding.transform(rows, notes, "the source"), outcome_tensor(rows, roles)

        def train(work: Path) -> Trained:
            settings = self._sections.model, self._sections.trainer
            training = SourceTraining(
                *settings,
                roles.loss,
                options.variances,
                options.seed,
                work,
                self._sections.logger.name,
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The result keeps them.
                if roles.predictions:
                    adapter = fit_predictions(
                        inputs, roles.outputs, roles.loss, **arguments, variances=options.variances
                    )
                else:
                    adapter = training.fit(inputs, y, arguments)
            set_quantiles(adapter, source.quantiles)
            return Trained(roles, encoding, adapter)

        data = (part.numpy().tobytes() for part in (inputs, y))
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
                options.method or trained.usual_method(options.gamma),
                options.gamma,
                config,
                notes,
                study.table_reading(),
            )
            return finish(trained, request, claim)

    def _unlabelled(
        self, draw: TargetDraw, schema: Schema, notes: list[str]
    ) -> tuple[pd.DataFrame | None, str | None]:
        """The target's rows without outcomes, and their file if they are from one."""
        asked, study = self._options.unlabelled, self._sections.study
        if asked is None:
            return None, None
        if not asked.isdecimal():
            return unlabelled_frame(study.read_rows(asked), study.roles, schema, notes), asked
        if draw.test is None or int(asked) < 1:
            raise ValueError(
                f"unlabelled is {asked}. Give a file of the target's rows or, where there are test "
                "rows, a positive number of those."
            )
        return draw.test.head(int(asked)).drop(columns=study.roles.outcome), None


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
