"""A table of events and exposure, for a source whose predictions are rates."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.summaries.match import groups_of_lines
from sagenn.summaries.rates import events_in, rates_in, unit_factor
from sagenn.tables.table import Table, cells_of
from sagenn.tables.times import time_line

# A target's follow-up counts as at most this many times the source's, in what it does to rates.
_LONGEST = 2.0


@dataclass(frozen=True)
class Exposure:
    """What is kept of the source's exposure. The tensors are for each group and, last, everyone.

    The engine works with each row's own rate. A table's events over its exposure is another
    average, in which rows of long exposure count for more.

    Attributes:
        means: A row's mean exposure.
        ratios: The rows' mean predicted rate, over that other average of it.
        ends_with_event: Whether no row has two events, so that a high rate shortens its exposure.
    """

    name: str
    unit: str | None
    means: Tensor
    ratios: Tensor
    ends_with_event: bool

    def as_rates(
        self, table: Table, schema: Schema, moments: GroupMoments
    ) -> tuple[Table, Tensor | None]:
        """The table with the rows' mean rate as its outcome, and `Target.noise`."""
        outcome, remarks = schema.outcomes[0], Remarks()
        found = rates_in(table, outcome, self.name, remarks)
        if found is None:
            if name := events_in(table, outcome):
                raise ValueError(
                    f"The predictions are rates, but the table's {name!r} comes with no exposure. "
                    f"Give the mean of {self.name!r} too, or the outcome as "
                    "{'events': 120, 'exposure': 5400} or {'rate': 0.022}."
                )
            return table, None
        groups = groups_of_lines(table, schema, moments).clip(min=-1)
        sizes, known = table.sizes, ~np.isnan(found.rates)
        rate = np.average(found.rates[known], weights=np.nan_to_num(sizes[known]) + 1e-9)
        ratio = rate * float(self.ratios[-1] / moments.mean[0].clamp(min=1e-300))
        misfit = math.log(ratio) if ratio > 0 else math.nan  # No events fit any unit.
        factor = unit_factor(
            found.unit, self.unit, lambda f: np.nan_to_num(misfit - math.log(f)), remarks
        )

        own = self.means.numpy()[groups]
        exposure = np.where(found.exposure > 0, found.exposure * factor, own)
        power = (exposure / own).clip(max=_LONGEST) if self.ends_with_event else 1
        rates = found.rates / factor * self.ratios.numpy()[groups] ** power
        noise = torch.ones_like(self.means)
        noise[groups] = torch.from_numpy(float(self.means[-1]) / exposure)
        noise[-1] = float(self.means[-1]) / exposure[-1]
        table = table.without([*found.names, *filter(time_line, table.variables), outcome])
        table = table.with_variable(outcome, cells_of(rates, np.nan * rates))
        if len(moments.shares) == 1:
            noise[0] = noise[-1]
        elif table.groups and (groups[:-1] >= 0).all() and not np.isnan(rates[:-1]).any():
            table.cells[-1, -1, 0] = np.nan  # The groups' own rates say more.
        return replace(table, remarks=table.remarks + remarks), noise
