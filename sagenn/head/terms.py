"""The features of a head on another model's predictions: those, and then the covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sagenn.estimators.linalg import whitening
from sagenn.estimators.outer_products import rows_at_once
from sagenn.rows.align import aligned_covariates
from sagenn.rows.arguments import require_one_length
from sagenn.rows.columns import Array
from sagenn.rows.groups import Membership
from sagenn.summaries.names import pair_names


@dataclass(frozen=True)
class Terms:
    """The predictions on the link scale, then a column for each of `groups` and `covariates`.

    Attributes:
        groups: Empty, except in a file of format 2. Groups are now kept as indices.
        bounds: (2, covariates) what those are held within, so that no correction follows an
            outlier.
        mean, covariance: Of all the columns. Values that new rows lack are regressed by these.
        grouping: The name of the user's column of group labels.
    """

    groups: tuple[str, ...]
    covariates: tuple[str, ...]
    bounds: Tensor
    mean: Tensor
    covariance: Tensor
    grouping: str = "group"

    @property
    def columns(self) -> tuple[str, ...]:
        """What each feature after the predictions is."""
        return self.groups + self.covariates

    def only(self, kept: Sequence[bool]) -> tuple[Self, Tensor]:
        """The terms with some of `columns`, and all features' slopes on those that are left."""
        is_kept = torch.tensor([True] * (len(self.mean) - len(kept)) + [*kept])
        slopes = torch.eye(len(self.mean)).double()[is_kept]
        slopes[:, ~is_kept] = self._slopes(~is_kept)
        of_covariates = list(kept[len(self.groups) :])
        terms = replace(
            self,
            groups=tuple(name for name, stays in zip(self.groups, kept, strict=False) if stays),
            covariates=tuple(np.array(self.covariates, dtype=object)[of_covariates]),
            bounds=self.bounds[:, of_covariates],
            mean=self.mean[is_kept],
            covariance=self.covariance[is_kept][:, is_kept],
        )
        return terms, slopes

    def of_rows(
        self, outputs: Tensor, groups: Membership | None, covariates: Any, doubts: list[str]
    ) -> Iterator[Tensor]:
        """New rows' features, a block at a time. What is not given is filled in."""
        count, first = outputs.shape[1], outputs.shape[1] + len(self.groups)
        given = None
        if covariates is not None and self.covariates:
            given = aligned_covariates(covariates, self.covariates, [True] * len(self.covariates))
            require_one_length({"predictions": len(outputs), "covariates": len(given)})
            doubts += self._forget_new_levels(given)

        size = rows_at_once(len(self.mean), outputs.device)
        for rows in (slice(start, start + size) for start in range(0, len(outputs), size)):
            values = outputs.new_full((len(outputs[rows]), len(self.mean)), torch.nan)
            values[:, :count] = outputs[rows]
            if groups is not None and self.groups:
                values[:, count:first] = torch.from_numpy(self._indicators(groups, rows))
            if given is not None:
                values[:, first:].copy_(torch.from_numpy(given[rows])).clamp_(*self.bounds)
            yield self._filled(values) if values.sum().isnan() else values

    def _forget_new_levels(self, given: Array) -> list[str]:
        """Mark a label that the source lacks as missing. Its row has none of the source's."""
        names, doubts = np.array([name.partition("=")[0] for name in self.covariates]), []
        for variable in {name.partition("=")[0]: 0 for name in self.covariates if "=" in name}:
            levels = np.flatnonzero(names == variable)
            is_complete = abs(self.mean[levels - len(names)].sum() - 1) < 1e-6
            if is_complete and len(rows := np.flatnonzero(given[:, levels].sum(1) == 0)):
                given[rows[:, None], levels] = np.nan
                doubts.append(
                    f"{variable!r} has a label that the source lacks. Those rows are taken to be "
                    "typical of the target."
                )
        return doubts

    def _filled(self, values: Tensor) -> Tensor:
        """Rows that lack the same columns are filled in together."""
        packed = np.packbits(values.isnan().numpy(), axis=1)
        patterns = torch.from_numpy(pd.factorize(packed.view(f"S{packed.shape[1]}")[:, 0])[0])
        for rows in patterns.argsort().split(patterns.bincount().tolist()):
            absent = values[rows[0]].isnan()
            known = values[rows][:, ~absent] - self.mean[~absent]
            filled = self.mean[absent] + known @ self._slopes(absent)
            values[rows[:, None], absent.nonzero()[:, 0]] = filled
        return values

    def _slopes(self, absent: Tensor) -> Tensor:
        """(others, absent) the regression of some columns on the others."""
        root = whitening(self.covariance[~absent][:, ~absent])
        return root @ root.T @ self.covariance[~absent][:, absent]

    def _indicators(self, given: Membership, rows: slice) -> Array:
        """(rows, groups) with NaN for a label that is none of them, or a column that is absent."""
        pairs, members = pair_names(self.groups, given.labels), given.members[rows]
        if given.from_columns:
            values = np.full((len(members), len(self.groups)), np.nan)
            values[:, list(pairs)] = members[:, list(pairs.values())]
            return values
        by_label = np.full((len(given.labels), len(self.groups)), np.nan)
        by_label[list(pairs.values())] = np.eye(len(self.groups))[list(pairs)]
        return by_label[members]
