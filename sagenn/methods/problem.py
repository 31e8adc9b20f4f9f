"""A table, and perhaps the target's rows, set against a fitted source."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress

import torch
from torch import Tensor

from sagenn.diagnostics.checks import suspect_means
from sagenn.diagnostics.follow_up import follow_up_among, follow_up_doubt
from sagenn.estimators.hybrid.classes import class_groups, pooled_source, pooled_target
from sagenn.estimators.hybrid.method import Hybrid, from_table, with_rows
from sagenn.estimators.hybrid.setting import set_up
from sagenn.estimators.refit.losses import LOSSES
from sagenn.estimators.reweighting import Agreement, compare, reweighted
from sagenn.estimators.sage.projection import project
from sagenn.estimators.sage.step import Shift
from sagenn.estimators.source import Source
from sagenn.estimators.target_rows import TargetRows
from sagenn.fitting.cache import DEFAULT_BYTES, BlockCache
from sagenn.fitting.new_rows import NewRows, read_new_rows
from sagenn.fitting.passes import Fitted
from sagenn.rows.align import stem
from sagenn.rows.groups import EVERY_ROW
from sagenn.rows.schema import Schema
from sagenn.summaries.exposure import Exposure
from sagenn.summaries.far import LEFT_OUT
from sagenn.summaries.logged import in_logs
from sagenn.summaries.match import UNUSED_SDS, match
from sagenn.summaries.values import require_possible
from sagenn.summaries.variables import find_variables
from sagenn.tables.table import Table


class Problem:
    """A table in a fitted source's coordinates. `remarks` hold for every method.

    Args:
        columns: For a head on another model's predictions, what each later feature is: the name
            of a variable or, in a file of format 2, the label of a group.
        logged, exposure: If the source's outcome is a log, or a rate: what converts the table's.
        outcome_apart: As for `match`.

    Attributes:
        rows, agreement: The target's rows while `reading` lasts, and how they met the table.
    """

    def __init__(
        self,
        fitted: Fitted,
        table: Table,
        columns: Sequence[str] | None = None,
        *,
        logged: str | None = None,
        exposure: Exposure | None = None,
        outcome_apart: bool = False,
    ) -> None:
        self.fitted, self.source, self.schema = fitted, fitted.source, fitted.schema
        self.columns, self.is_prediction, groups = columns, columns is not None, self.source.groups
        self.rows: TargetRows | None = None
        self.agreement: Agreement | None = None
        noise = None
        if exposure is not None:
            table, noise = exposure.as_rates(table, self.schema, groups)
        if logged and fitted.loss != "squared":
            raise ValueError(
                "logged is for a regression on the log, with loss='squared'. Leave it out."
            )
        table = in_logs(table, logged, *fitted.described()) if logged else table
        require_possible(table, self.schema, fitted.loss)
        target, self.remarks = match(table, *fitted.described(), outcome_apart)
        self.target = replace(target, noise=noise)
        if self.is_prediction and UNUSED_SDS in self.remarks.notes:  # They have no such option.
            self.remarks.notes.remove(UNUSED_SDS)
        self._table = table
        self.projection, self.cross = project(self.source, self.target.known)
        differences = self.projection.differences(self.target)
        self.shift = Shift(differences, groups.rows, self.target.rows)
        was_far = any(LEFT_OUT in doubt for doubt in self.remarks.doubts)
        if len(differences) == 0 and not (was_far or outcome_apart):
            raise ValueError(
                "The table says nothing that varies in the source: it needs the counts of two "
                "groups or more, or a mean. " + " ".join(self.remarks.doubts)
            )
        self.remarks.doubts += suspect_means(self.schema, groups, self.target, fitted.quantiles)
        reported = compress(self.schema.variables, self.reported)
        self._follow_up = follow_up_among(list(reported), fitted)
        self.remarks.doubts += [follow_up_doubt(self._follow_up)] * bool(self._follow_up)

    @contextmanager
    def reading(self, new: NewRows | None, cache_bytes: int = DEFAULT_BYTES) -> Iterator[None]:
        """Hold the target's rows, if there are any. Nothing of them is left afterwards."""
        if new is None:
            yield
            return
        groups = self.source.groups
        reported = self.reported[len(self.schema.outcomes) :]
        with torch.no_grad(), BlockCache(cache_bytes, borrowed=False) as cache:
            rows = read_new_rows(new, self.schema, groups, reported, cache, self.remarks)
            rows = replace(rows, all_count=self._is_whole)
            self.agreement = compare(rows, groups, self.target)
            self.rows = reweighted(rows, groups, self.target, self.agreement)
            try:
                yield
            finally:
                self.rows = None

    @cached_property
    def reported(self) -> list[bool]:
        """For each variable, whether the table has any mean of it."""
        return self.target.cell_means(self.source.groups)[1].any(0).tolist()

    @cached_property
    def outcome_means(self) -> Tensor:
        """(outcomes,) the table's, with any groups that the source lacks. NaN is unknown."""
        count, (means, known) = len(self.schema.outcomes), self.without_rows.setting.table.overall
        if self._is_whole or not self.reports_outcome:
            return means.where(known, torch.nan)[:count]
        found = find_variables(self._table.with_overall(), self.schema, self.source.groups)
        return means.new_tensor(found.cells[-1, :count, 0])

    @property
    def _is_whole(self) -> bool:
        """Whether none of the table's rows was dropped."""
        return self.target.rows >= self._table.n

    @property
    def reports_outcome(self) -> bool:
        """Whether the table has any mean of the outcome."""
        return any(self.reported[: len(self.schema.outcomes)])

    @cached_property
    def unreported(self) -> list[bool]:
        """For each of `columns`, whether the table says nothing of it."""
        return [stem(name) not in self._told for name in self.columns or ()]

    @cached_property
    def _told(self) -> set[str]:
        """The variables and the groupings that the table reports, and that may be predictors."""
        names = [*compress(self.schema.variables, self.reported)]
        names += compress(self.schema.groups, self.target.known.shares.tolist())
        return set(map(stem, names)) - set(map(stem, self._follow_up))

    @property
    def _indexed(self) -> Tensor | None:
        """The groups that may get an intercept: those of a grouping that the table reports."""
        count = len(self.source.groups.shares)
        told = [stem(label) in self._told for label in self.schema.groups]
        if self.linked.gradient is None or count == 1 or not any(told):
            return None
        return torch.tensor(told + [True] * (count - len(told)))

    @property
    def has_link(self) -> bool:
        """Whether the loss is a built-in one, as sagenn's own methods need."""
        return self.fitted.loss in LOSSES and (
            self.source.basis.bias or self.fitted.twin is not None
        )

    @cached_property
    def linked(self) -> Source:
        """The source that sagenn's own methods use."""
        source = self.source if self.fitted.twin is None else self.fitted.twin.source
        if source.gradient is None or not any(self.unreported):
            return source
        free = [True] * len(source.theta) + [not absent for absent in self.unreported]
        return source.memory.recall("free", tuple(free), partial(source.with_free, free))

    @property
    def own_values(self) -> Tensor:
        """The user's head. The refit stands in for one that is all zeros or was not kept."""
        trained = self.source.trained
        if trained is None or not trained.values.any():
            return self.source.head_values(self.source.theta)
        return trained.values

    @cached_property
    def without_rows(self) -> Hybrid:
        """The hybrid's solution from the table alone."""
        if not self.has_link:
            raise ValueError(
                "The methods 'hybrid' and 'offset' move the bias on the link scale, so they need "
                "a built-in loss: 'squared', 'logistic', 'poisson' or 'softmax'. Fit again with "
                "one of those as loss=, or use method='sage'."
            )
        source, target, indexed = self.linked, self.target, self._indexed
        if (classes := class_groups(source)) is not None:
            target, indexed = pooled_target(target, source.groups, classes), None
            source = source.memory.recall("pooled", None, partial(pooled_source, source))
        return from_table(set_up(source, target, LOSSES[self.fitted.loss], indexed))

    @cached_property
    def hybrid(self) -> Hybrid:
        """The hybrid's solution, against which every method's result is judged too."""
        rows = self.hybrid_rows
        return self.without_rows if rows is None else with_rows(self.without_rows, rows)

    @property
    def hybrid_schema(self) -> Schema:
        """The names that go with `hybrid`, which may have pooled the groups."""
        return replace(self.schema, groups=(EVERY_ROW,)) if self._is_pooled else self.schema

    @property
    def hybrid_rows(self) -> TargetRows | None:
        """The rows that go with it."""
        return self.rows.pooled() if self.rows is not None and self._is_pooled else self.rows

    @property
    def _is_pooled(self) -> bool:
        return self.without_rows.setting.source is not self.linked
