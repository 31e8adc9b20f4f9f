"""What every data set provides: source rows, and for each target a table and test rows."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagenn.files.parts import Parts
from sagenn.files.records import Records
from sagenn.rows.columns import Array
from sagenn.rows.roles import Roles
from sagenn.summaries.aggregate import summarise
from sagenn.summaries.public import Summaries
from sagenn.tables.reading import Reading
from sagenn.text import choose


@dataclass(frozen=True)
class TargetDraw:
    """A target's table, and rows for scoring that have no part in it.

    Attributes:
        best_linear: Where it is known, the best linear model's predictions for `test`.
        best_step: Where it is known, the theoretical optimum of SAGE's step size.
    """

    table: Summaries
    test: pd.DataFrame | None
    best_linear: Array | None = None
    best_step: float | None = None


@dataclass
class Study(ABC):
    """A data set with its protocol. The fields of a subclass are its options in configs/dataset."""

    name: str

    def __post_init__(self) -> None:
        self.notes: list[str] = []

    @property
    @abstractmethod
    def roles(self) -> Roles:
        """What each column is for."""

    @abstractmethod
    def targets(self) -> list[str]:
        """The targets that a benchmark uses by default."""

    @abstractmethod
    def resolve(self, target: str) -> tuple[str, str]:
        """The names of the source and the target that `target` asks for."""

    @abstractmethod
    def draw_source(self, source: str, seed: int) -> pd.DataFrame:
        """The source's rows."""

    @abstractmethod
    def draw_target(self, source: str, target: str, seed: int, variances: bool) -> TargetDraw:
        """The target's table and test rows."""

    def table_of(self, rows: pd.DataFrame, variances: bool) -> Summaries:
        """The table that the holder of these rows would share."""
        roles = self.roles
        variables = roles.outcome, *roles.covariates
        return Summaries(summarise(rows, variables, roles.groups, variances))

    def files(self, target: str) -> list[str]:
        """The user's files that a run reads, and so must not overwrite."""
        return []

    def read_rows(self, path: str) -> Records:
        """A file of the target's rows."""
        return Parts(path, self.roles.numbers + self.roles.categorical).whole()

    def table_reading(self) -> Reading:
        """What the user says about the target's table."""
        return Reading()


@dataclass
class SampledStudy(Study):
    """Real data, in which source and targets are samples from the values of one column."""

    source_rows: int | None
    target_rows: int
    test_rows: int | None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._populations: dict[str, pd.DataFrame] = {}
        for option in ("source_rows", "target_rows", "test_rows"):
            if (value := getattr(self, option)) is not None and value < 1:
                raise ValueError(f"dataset.{option} is {value}; it must be at least 1.")

    @abstractmethod
    def load(self) -> pd.DataFrame:
        """All rows, with the columns of `roles` and a column `population`."""

    @property
    def populations(self) -> dict[str, pd.DataFrame]:
        """The rows of each state, store or year."""
        if not self._populations:
            self._populations = {
                str(name): rows for name, rows in self.load().groupby("population")
            }
        return self._populations

    def distinct(self, source: object, target: str, what: str) -> tuple[str, str]:
        """Check both names, and that they differ."""
        source, target = (
            choose(name, list(self.populations), what, 60) for name in (source, target)
        )
        if source == target:
            raise ValueError(f"The target {target} is also the source. Choose another {what}.")
        return source, target

    def draw_source(self, source: str, seed: int) -> pd.DataFrame:
        """A sample of `source_rows` rows."""
        rows = self.populations[source]
        if len(rows) < (self.source_rows or 0):
            raise ValueError(
                f"The source {source} has {len(rows):,} rows, fewer than the {self.source_rows:,} "
                "asked for. Lower dataset.source_rows."
            )
        return rows.iloc[
            generator(seed, "source", source).permutation(len(rows))[: self.source_rows]
        ]

    def draw_target(self, source: str, target: str, seed: int, variances: bool) -> TargetDraw:
        """A table from `target_rows` rows, and other rows to test on."""
        rows = self.populations[target]
        tested = self.fewest_test_rows()
        if len(rows) < self.target_rows + tested:
            raise ValueError(
                f"The target {target} has {len(rows):,} rows, too few for a table of "
                f"{self.target_rows:,} and a test set of {tested:,}. Lower dataset.target_rows or "
                "dataset.test_rows."
            )
        order = generator(seed, source, target).permutation(len(rows))
        table = self.table_of(rows.iloc[order[: self.target_rows]], variances)
        return TargetDraw(table, rows.iloc[order[self.target_rows :][: self.test_rows]])

    def fewest_test_rows(self) -> int:
        """The smallest acceptable test set."""
        return self.test_rows or 1


def generator(seed: int, *names: str) -> np.random.Generator:
    """A random stream that depends on the seed and the names alone."""
    return np.random.default_rng([seed, *(zlib.crc32(name.encode()) for name in names)])
