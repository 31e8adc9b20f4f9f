"""`dataset=csv`: the user's own rows, and a summary table as the target."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sagenn.datasets.study import Study, TargetDraw
from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.records import Records, read_records
from sagenn.frames.roles import Roles
from sagenn.frames.typed import (
    check_levels,
    check_outcome,
    drop_incomplete,
    scoring_frame,
    split_by_type,
    typed_frame,
)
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
        return read_records(path, wanted, encoding=self.encoding, decimal=self.decimal)

    def files(self, target: str) -> list[str]:
        """The rows, the table, the test file and the reading file."""
        return [self.rows, target, *filter(None, [self.test, self.reading])]

    def draw_source(self, source: str, seed: int) -> pd.DataFrame:
        """Every row that has an outcome and a group."""
        return self._source[1]

    def draw_target(self, source: str, target: str, seed: int, variances: bool) -> TargetDraw:
        """The table, and the test file if there is one."""
        if target == _TYPED and self._has_figures:  # A file may have that name too.
            table = Summaries.from_values(self.n, self.observed, self.means)
        else:
            table = Summaries(read_table(target, self.table_reading(), source_of(self._source[1])))
        if self.test is None:
            return TargetDraw(table, None)
        return TargetDraw(table, scoring_frame(self._read(self.test, None), self.roles, self.notes))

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

    def _read(self, path: str, sheet: str | None) -> Records:
        wanted = [self.outcome, *_names(self.group), *_names(self.inputs)]
        records = read_records(
            path, wanted, encoding=self.encoding, decimal=self.decimal, sheet=sheet
        )
        self.notes += records.notes
        return records

    @cached_property
    def _source(self) -> tuple[Roles, pd.DataFrame]:
        loss, records = choose(self.loss, list(LOSSES), "loss"), self._read(self.rows, self.sheet)
        groups, inputs, categorical, covariates, weight = (
            [records.find(name) for name in _names(option)]
            for option in (self.group, self.inputs, self.categorical, self.covariates, self.weight)
        )
        outcome = records.find(self.outcome)
        predictions = [records.find(name) for name in _names(self.predictions)]
        if predictions:  # The model is given. All that the table reports may adjust it.
            if self.inputs is None:
                inputs = covariates or [
                    c for c in records.columns if c not in (outcome, *weight, *predictions)
                ]
            inputs = [name for name in dict.fromkeys(inputs + groups) if name != outcome]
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
            loss == "logistic" and (self.positive is not None or not records.is_numeric(outcome))
        )
        others = [name for name in groups if name != outcome]
        numeric, labels = split_by_type(records, inputs + covariates, categorical + groups)
        frame = typed_frame(
            records,
            numeric + weight + predictions + [outcome] * (not has_classes),
            labels + others + [outcome] * has_classes,
        )
        frame = drop_incomplete(
            frame, [outcome, *others, *weight, *predictions], records.name, self.notes
        )
        if len(frame) < _FEWEST_ROWS or frame[outcome].nunique() < 2:
            raise ValueError(
                f"{records.name} has {len(frame)} usable rows with {frame[outcome].nunique()} "
                f"different outcome(s). Training needs at least {_FEWEST_ROWS} rows and "
                "two outcomes."
            )
        if empty := [name for name in numeric + labels if frame[name].isna().all()]:
            raise ValueError(
                f"{records.name} has no values in {listing(empty)}. Leave that out of "
                "dataset.inputs."
            )
        check_levels(frame, dict.fromkeys(labels + others + [outcome] * has_classes), self.notes)
        if self.covariates is None:
            covariates = [
                n for n in inputs if n in numeric or frame[n].nunique() <= _MOST_REPORTED_LEVELS
            ]
        roles = Roles(
            outcome,
            tuple(groups),
            numeric=tuple(name for name in numeric if name in inputs),
            categorical=tuple(name for name in labels if name in inputs),
            covariates=tuple(name for name in dict.fromkeys(covariates) if name not in groups),
            loss=loss,
            classes=self._classes(frame[outcome], loss, records.codes.get(outcome))
            if has_classes
            else (),
            weight=weight[0] if weight else None,
            predictions=tuple(predictions),
        )
        if predictions and len(predictions) != roles.outputs:
            raise ValueError(
                f"dataset.predictions needs {counted(roles.outputs, 'column')}"
                + (f", for {listing(roles.classes)} in that order." if loss == "softmax" else ".")
            )
        if not has_classes:
            check_outcome(frame, roles, records.name)
        if loss == "squared" and not predictions and frame[outcome].isin((0, 1)).all():
            self.notes.append(
                f"{outcome!r} is a yes/no outcome, and with the squared loss predictions can fall "
                "below 0 or above 1. For probabilities, add dataset.loss=logistic."
            )
        return roles, frame

    def _classes(self, labels: pd.Series, loss: str, codes: pd.Series | None) -> tuple[str, ...]:
        classes = sorted(
            labels.unique(),
            key=lambda c: (int(c) if re.fullmatch(r"-?\d+", c) else 0, c.casefold()),
        )
        if codes is not None:  # Value labels keep their codes' order, so that 1 is the event.
            classes = list(codes.groupby(labels).first().sort_values().index)
        if "NA" in classes:
            self.notes.append(
                f"'NA' is read as a class of {labels.name!r}. Leave missing outcomes blank."
            )
        if loss == "softmax":
            return tuple(classes)
        if len(classes) != 2:
            raise ValueError(
                f"loss=logistic needs two outcomes, but {labels.name!r} has {listing(classes)}. "
                "Leave missing outcomes blank, or use dataset.loss=softmax."
            )
        positive = (
            classes[1] if self.positive is None else choose(self.positive, classes, "outcome")
        )
        self.notes.append(
            f"Predictions are the probability of {labels.name}={positive} (see dataset.positive)."
        )
        return tuple(sorted(classes, key=lambda label: label == positive))


def _names(option: Any) -> list[str]:
    """An option that is a name, a list of names, or null."""
    if option is None:
        return []
    return [str(name) for name in (option if isinstance(option, list) else [option])]
