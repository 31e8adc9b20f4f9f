"""`ShiftDiagnostics`: the standardised differences, their QQ plot and the largest movers."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import torch

from sagenn.diagnostics.qq import draw_qq
from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.sage.projection import Projection
from sagenn.estimators.sage.step import Shift
from sagenn.estimators.target import Target
from sagenn.fitting.passes import describe
from sagenn.rows.arguments import read_rows
from sagenn.rows.columns import Array
from sagenn.rows.schema import Schema
from sagenn.summaries.match import match
from sagenn.summaries.public import Summaries, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShiftDiagnostics:
    """How a target differs from the source. It needs no model.

    Get it from `result.diagnostics`, `from_summaries` or `from_rows`.
    """

    def __init__(self, schema: Schema, groups: GroupMoments, target: Target, shift: Shift) -> None:
        self._schema, self._groups, self._target, self._shift = schema, groups, target, shift

    @classmethod
    def from_summaries(
        cls,
        summaries: Summaries,
        y: Any,
        groups: Any = None,
        covariates: Any = None,
        variances: bool = False,
    ) -> Self:
        """Compare the source's rows with the target's table."""
        table = table_of(summaries)
        (schema, moments, quantiles), _ = describe(read_rows(y, groups, covariates), variances)
        target, remarks = match(table, schema, moments, quantiles)
        remarks.warn()
        differences = Projection(moments, target.known).differences(target)
        return cls(schema, moments, target, Shift(differences, moments.rows, target.rows))

    @classmethod
    def from_rows(cls, source: pd.DataFrame, target: pd.DataFrame) -> Self:
        """Compare two sets of rows on the means of their columns, as the paper's QQ plots do."""
        table = Summaries.from_rows(None, ["all"] * len(target), target)
        return cls.from_summaries(table, None, ["all"] * len(source), source)

    @property
    def z(self) -> Array:
        """The whitened, standardised differences: standard normal if nothing has shifted."""
        return self._shift.differences.cpu().numpy() / math.sqrt(self._shift.sampling_variance)

    @property
    def inflation(self) -> float:
        """How many times wider than sampling noise the differences spread; at least 1."""
        return math.sqrt(1 + self._shift.variance / self._shift.sampling_variance)

    @cached_property
    def movers(self) -> pd.DataFrame:
        """Every group's share and means in source and target, largest standardised move first.

        The columns are `group`, `variable` ("(share)" for the share), `source`, `target`, `z`.
        """
        groups, target, count = self._groups, self._target, len(self._schema.variables)
        shares, means = groups.shares[:, None], groups.mean + groups.offsets
        moves = target.terms[:, :count]
        variance = groups.within.diagonal(dim1=1, dim2=2)[:, :count] / shares
        # A small group's own variance is a poor yardstick, so it counts with five pooled rows.
        source_rows, target_rows = shares * groups.rows, target.shares[:, None] * target.rows
        pooled = (shares * variance).sum(0) / shares.sum()
        variance = (source_rows * variance + 5 * pooled) / (source_rows + 5)
        share_variance = shares * (1 - shares) * self._shift.sampling_variance
        source = torch.cat([shares, means], dim=1)
        moved = torch.cat([target.shares[:, None] - shares, moves], dim=1)
        noise = torch.cat([share_variance, variance * (1 / source_rows + 1 / target_rows)], dim=1)
        varies = pooled > 1e-12 * groups.covariance.diagonal()
        seen = target.known.terms[:, :count] & (target_rows > 0) & varies
        shown = torch.cat([target.known.shares[:, None] & (shares < 1 - 1e-12), seen], dim=1)

        rows, columns = shown.nonzero().cpu().numpy().T
        frame = pd.DataFrame(
            {
                "group": np.array(self._schema.groups)[rows],
                "variable": np.array(["(share)", *self._schema.variables])[columns],
                "source": source[shown].cpu().numpy(),
                "target": (source + moved)[shown].cpu().numpy(),
                "z": (moved / noise.sqrt())[shown].cpu().numpy(),
            }
        )
        return frame.sort_values("z", key=np.abs, ascending=False, ignore_index=True)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the normal QQ plot of `z`, with the i.i.d. line and the inflated one."""
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        draw_qq(ax, self.z)
        return ax
