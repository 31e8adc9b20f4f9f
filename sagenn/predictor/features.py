"""The features of a head on predictions, for the source's rows and for new ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from sagenn.estimators.linalg import whitening
from sagenn.estimators.outer_products import rows_at_once
from sagenn.rows.align import aligned_covariates
from sagenn.rows.arguments import Rows, require_one_length
from sagenn.rows.columns import Array
from sagenn.rows.groups import Membership, read_groups
from sagenn.summaries.names import pair_names
from sagenn.text import listing


@dataclass(frozen=True)
class Features:
    """The predictions' columns, then one for each of `groups` and `covariates`.

    Attributes:
        bounds: (2, covariates) what those are held within.
        mean, covariance: Of all of them in the source.
    """

    groups: tuple[str, ...]
    covariates: tuple[str, ...]
    bounds: Tensor
    mean: Tensor
    covariance: Tensor

    @classmethod
    def of(cls, outputs: Tensor, rows: Rows) -> tuple[Self, Tensor]:
        """Describe the source, and return its features too."""
        require_one_length({"predictions": len(outputs), "y": len(rows)})
        groups = rows.groups.labels if rows.groups.from_columns or rows.groups.labels[1:] else ()
        bounds = usual_range(rows.covariates.values.astype(float))
        others = np.hstack(
            [_indicators(rows.groups, groups), rows.covariates.values.clip(*bounds)], dtype=float
        )
        values = torch.cat([outputs, torch.from_numpy(others)], dim=1)
        weights = None if rows.weights is None else torch.tensor(rows.weights)
        mean = values.mean(0) if weights is None else weights @ values / weights.sum()
        covariance = torch.atleast_2d(values.T.cov(correction=0, aweights=weights))
        return cls(
            groups, rows.covariates.names, torch.from_numpy(bounds), mean, covariance
        ), values

    @property
    def columns(self) -> tuple[str, ...]:
        """What each feature after the predictions is, as a `Problem` takes it."""
        return self.groups + self.covariates

    def unmatched(self, groups: Any, ignored: list[bool]) -> tuple[list[str], list[str]]:
        """The labels that the source lacks, and its columns that `groups` lacks and are used."""
        if groups is None or not self.groups:
            return [], []
        given = read_groups(groups)
        pairs = pair_names(self.groups, given.labels)
        unseen = [label for j, label in enumerate(given.labels) if j not in pairs.values()]
        absent = [label for i, label in enumerate(self.groups) if not (i in pairs or ignored[i])]
        return unseen, absent if given.from_columns else []

    def of_new(
        self, outputs: Tensor, groups: Any, covariates: Any, centre: Tensor, ignored: list[bool]
    ) -> Iterator[Tensor]:
        """The features of new rows, a block at a time.

        What is not given, or is among the `ignored` columns, takes its regression on the rest,
        about the target's means `centre`.
        """
        count, first = outputs.shape[1], outputs.shape[1] + len(self.groups)
        membership, given = None, None
        needed = [not is_ignored for is_ignored in ignored[len(self.groups) :]]
        if groups is not None and not all(ignored[: len(self.groups)]):
            membership = read_groups(groups)
            require_one_length({"predictions": len(outputs), "groups": len(membership)})
        if covariates is not None and any(needed):
            given = aligned_covariates(covariates, self.covariates, needed, allow_missing=True)
            require_one_length({"predictions": len(outputs), "covariates": len(given)})

        size = rows_at_once(len(self.mean), outputs.device)
        for rows in (slice(start, start + size) for start in range(0, len(outputs), size)):
            values = outputs.new_full((len(outputs[rows]), len(self.mean)), torch.nan)
            values[:, :count] = outputs[rows]
            if membership is not None:
                part = Membership(membership.labels, membership.members[rows])
                values[:, count:first] = torch.from_numpy(_indicators(part, self.groups))
            if given is not None:
                values[:, first:] = torch.from_numpy(given[rows]).double().clamp(*self.bounds)
            values[:, [False] * count + ignored] = torch.nan
            yield self._filled(values, centre)

    def _filled(self, values: Tensor, centre: Tensor) -> Tensor:
        patterns, of_row = np.unique(
            np.packbits(values.isnan().numpy(), axis=1), axis=0, return_inverse=True
        )
        for number in range(len(patterns)):
            rows = torch.from_numpy(np.flatnonzero(of_row == number))
            absent = values[rows[0]].isnan()
            if absent.any():
                root = whitening(self.covariance[~absent][:, ~absent])
                slopes = root @ root.T @ self.covariance[~absent][:, absent]
                known_part = values[rows][:, ~absent] - centre[~absent]
                values[rows[:, None], absent.nonzero()[:, 0]] = centre[absent] + known_part @ slopes
        return values


def usual_range(values: Array) -> Array:
    """(2, columns) the 1st and 99th percentiles, or the whole range where those are the same.

    A correction that is linear in a covariate must not follow its outliers, which trees ignore.
    """
    if values.size == 0:
        return np.zeros((2, values.shape[1]))
    least, low, high, most = np.nanquantile(values, [0, 0.01, 0.99, 1], axis=0)
    return np.where(low < high, [low, high], [least, most])


def _indicators(membership: Membership, groups: tuple[str, ...]) -> Array:
    """(rows, groups) with NaN for a row whose label is none of them, or a column that is absent."""
    pairs = pair_names(groups, membership.labels)
    if groups and not pairs:
        raise ValueError(
            f"None of the groups ({listing(membership.labels)}) is among the source's "
            f"({listing(groups)}). Give the same labels, or leave groups out."
        )
    if membership.from_columns:
        values = np.full((len(membership), len(groups)), np.nan)
        values[:, list(pairs)] = membership.members[:, list(pairs.values())]
        return values
    by_label = np.full((len(membership.labels), len(groups)), np.nan)
    by_label[list(pairs.values())] = np.eye(len(groups))[list(pairs)]
    return by_label[membership.members]
