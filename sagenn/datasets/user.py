"""`dataset=csv`: the user's own rows, and a summary table as the target."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sagenn.datasets.study import Study, TargetDraw
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.parts import Parts
from sagenn.files.records import Records
from sagenn.peers import Peers
from sagenn.rows.census import Census
from sagenn.rows.classes import ordered_classes
from sagenn.rows.roles import Roles
from sagenn.rows.typed import check_outcome, scoring_frame, split_by_type
from sagenn.summaries.logged import check_logged
from sagenn.summaries.public import Summaries
from sagenn.tables.read import read_table
from sagenn.tables.reading import Reading, make_reading
from sagenn.tables.source import source_of
from sagenn.text import choose, counted, listing

_TYPED = "figures"
_FEWEST_ROWS = 10
_MOST_REPORTED_LEVELS = 50


@dataclass
class UserFiles(Study):
    """configs/dataset/csv.yaml explains the options."""

    rows: str
    outcome: str
    group: Any
    predictions: Any
    inputs: Any
    categorical: Any
    covariates: Any
    loss: str
    positive: str | None
    weight: str | None
    test: str | None
    reading: str | None
    column: Any
    n: float | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    table_encoding: str | None
    table_decimal: str | None
    table_sheet: str | None
    observed: Any = None
    table: Any = None
    means: Any = None
    time: str | None = None
    exposure: str | None = None
    time_unit: str | None = None
    logged: Any = False

    @property
    def roles(self) -> Roles:
        """The options, checked against the file."""
        return self._source[0]

    def targets(self) -> list[str]:
        """A benchmark resamples target rows, which this data set does not have."""
        raise ValueError("dataset=csv has no target rows to draw trials from. Use `sagenn train`.")

    def resolve(self, target: str) -> tuple[str, str]:
        """The two files, or a name for figures that are typed in."""
        if target and self.means is not None:
            raise ValueError("Give either target or dataset.means, but not both.")
        if not (target or self._has_figures):
            raise ValueError(
                "target is needed. Add target=FILE to the command, or type the target's figures "
                "in with dataset.n= and dataset.observed=."
            )
        return self.rows, target or _TYPED

    @property
    def _has_figures(self) -> bool:
        return self.observed is not None or self.means is not None

    def read_rows(self, path: str) -> Records:
        """A file of the target's rows, in the encoding of the source's."""
        wanted = self.roles.numbers + self.roles.categorical
        return Parts(path, wanted, encoding=self.encoding, decimal=self.decimal).whole()

    def files(self, target: str) -> list[str]:
        """The rows, the table, the test file and the reading file."""
        return [self.rows, target, *filter(None, [self.test, self.reading])]

    def draw_source(self, source: str, seed: int) -> pd.DataFrame:
        """Every row that has an outcome and a group."""
        rows, outcome = self._source[1].whole(), self.roles.outcome
        if not self.roles.classes:
            check_outcome(rows, self.roles, Path(self.rows).name)
        if self.roles.loss == "squared" and rows[outcome].isin((0, 1)).all():
            self.notes.append(
                f"{outcome!r} is a yes/no outcome, and with the squared loss predictions can fall "
                "below 0 or above 1. For probabilities, add dataset.loss=logistic."
            )
        return rows

    def frames(self) -> Iterator[pd.DataFrame]:
        """The same, a part at a time: this rank's share, if the rows hold predictions."""
        for frame in self._source[1].frames("Reading"):
            if not self.roles.classes:
                check_outcome(frame, self.roles, Path(self.rows).name)
            yield frame

    def draw_target(self, source: str, target: str, seed: int, variances: bool) -> TargetDraw:
        """The table, and the test file if there is one."""
        if target == _TYPED and self._has_figures:  # A file may have that name too.
            table = Summaries.from_values(self.n, self.observed, self.means)
        else:
            known = source_of(self._source[1].sample)
            table = Summaries(read_table(target, self.table_reading(), known))
        if self.test is None:
            return TargetDraw(table, None)
        test = self._open(self.test, None, Peers()).whole()
        return TargetDraw(table, scoring_frame(test, self.roles, self.notes))

    def table_reading(self) -> Reading:
        """The reading file, and the options that come before it."""
        return make_reading(
            self.reading,
            n=self.n,
            column=self.column,
            table=self.table,
            outcome=self.observed,
            encoding=self.table_encoding,
            decimal=self.table_decimal,
            sheet=self.table_sheet,
        )

    def _open(self, path: str, sheet: str | None, peers: Peers) -> Parts:
        wanted = [self.outcome, *_names(self.group), *_names(self.inputs)]
        parts = Parts(
            path, wanted, peers, encoding=self.encoding, decimal=self.decimal, sheet=sheet
        )
        self.notes += parts.first.notes
        return parts

    @cached_property
    def _source(self) -> tuple[Roles, Census]:
        # Every rank needs all the rows for a network's training, or for a baseline hazard.
        loss, is_shared = self._checked_loss(), self.predictions is not None and not self.time
        parts = self._open(self.rows, self.sheet, Ranks(merge=is_shared))
        records = parts.first
        groups, inputs, categorical, covariates, weight = (
            [records.find(name) for name in _names(option)]
            for option in (self.group, self.inputs, self.categorical, self.covariates, self.weight)
        )
        outcome = records.find(self.outcome)
        predictions = [records.find(name) for name in _names(self.predictions)]
        times = [records.find(name) for name in _names(self.time or self.exposure)]
        if predictions:  # The model is given. All that the table reports may adjust it.
            if self.inputs is None and self.covariates is None:
                inputs = [name for name in records.columns if name not in weight + predictions]
            covariates = [name for name in covariates if name not in times]
            inputs = inputs if self.covariates is None else covariates
            inputs = [
                name for name in dict.fromkeys(inputs + groups) if name not in (outcome, *times)
            ]
        elif self.inputs is None:
            inputs = [name for name in records.columns if name not in (outcome, *weight)]
            self.notes.append(
                f"The inputs are all other columns: {listing(inputs, 12)} (see dataset.inputs)."
            )
        if not (inputs or predictions) or outcome in (*inputs, *covariates, *predictions):
            raise ValueError(
                "dataset.inputs needs at least one column, and neither it nor dataset.covariates "
                f"may include the outcome {outcome!r}."
            )
        if outcome in groups and loss not in ("logistic", "softmax"):
            raise ValueError(
                f"dataset.group may include the outcome {outcome!r} only if that is a class. Add "
                "dataset.loss=logistic or softmax."
            )
        has_classes = loss == "softmax" or (
            loss in ("logistic", "cox")
            and (self.positive is not None or not records.is_numeric(outcome))
        )
        others = [name for name in groups if name != outcome]
        numeric, labels = split_by_type(records, inputs + covariates, categorical + groups)
        census = Census(
            parts,
            numeric + weight + predictions + times + [outcome] * (not has_classes),
            labels + others + [outcome] * has_classes,
            [outcome, *others, *weight, *predictions, *times],
            self.notes,
        )
        varies = outcome in census.varies or len(census.levels.get(outcome, ())) > 1
        if census.count < _FEWEST_ROWS or not (varies or self.time):
            alike = "" if varies else ", all with one outcome"
            raise ValueError(
                f"{records.name} has {census.count} usable rows{alike}. "
                f"Fitting needs at least {_FEWEST_ROWS} rows and two outcomes."
            )
        if empty := [name for name in numeric + labels if census.missing[name] == census.count]:
            raise ValueError(
                f"{records.name} has no values in {listing(empty)}. Leave that out of "
                "dataset.inputs."
            )
        if self.covariates is None:
            covariates = [
                name for name in inputs if len(census.levels.get(name, ())) <= _MOST_REPORTED_LEVELS
            ]
        classes = (
            ordered_classes(census, records, outcome, loss, self.positive, self.notes)
            if has_classes
            else ()
        )
        if set(predictions) == set(classes):  # Columns that are named after the classes.
            predictions = list(classes)
        roles = Roles(
            outcome,
            tuple(groups),
            numeric=tuple(name for name in numeric if name in inputs),
            categorical=tuple(name for name in labels if name in inputs),
            covariates=tuple(name for name in dict.fromkeys(covariates) if name not in groups),
            loss=loss,
            classes=classes,
            weight=weight[0] if weight else None,
            predictions=tuple(predictions),
            time=times[0] if self.time else None,
            exposure=times[0] if self.exposure else None,
            logged=check_logged(self.logged),
        )
        if predictions and len(predictions) != roles.outputs:
            raise ValueError(
                f"dataset.predictions needs {counted(roles.outputs, 'column')}"
                + (f", for {listing(roles.classes)} in that order." if loss == "softmax" else ".")
            )
        return roles, census

    def _checked_loss(self) -> str:
        if self.time and (self.predictions is None or self.exposure or self.weight):
            raise ValueError(
                "dataset.time needs dataset.predictions, a column of your model's log hazards, "
                "and takes no exposure or weight."
            )
        loss = "cox" if self.time else choose(self.loss, list(LOSSES), "loss")
        if self.exposure and (self.predictions is None or loss != "poisson"):
            raise ValueError(
                "dataset.exposure needs dataset.loss=poisson and dataset.predictions, a column of "
                "your model's rates."
            )
        if check_logged(self.logged) and loss != "squared":
            raise ValueError("dataset.logged is for a regression, with dataset.loss=squared.")
        return loss


def _names(option: Any) -> list[str]:
    """An option that is a name, a list of names, or null."""
    if option is None:
        return []
    return [str(name) for name in (option if isinstance(option, list) else [option])]
