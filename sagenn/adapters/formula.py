"""The adapted predictions as a linear formula, with all that it takes to apply it to new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sagenn.estimators.intercepts import Intercepts
from sagenn.estimators.intervals import Uncertainty
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import LOSSES
from sagenn.estimators.source import outputs_of
from sagenn.fitting.new_rows import NewRows, aligned_groups
from sagenn.fitting.predictions import Predictor
from sagenn.fitting.storage import plain, restored
from sagenn.frames import as_pandas
from sagenn.head.scale import Scale
from sagenn.head.terms import Terms
from sagenn.methods import Answer, Problem
from sagenn.rows.align import among
from sagenn.rows.arguments import other_indexes, require_one_length
from sagenn.rows.groups import read_groups
from sagenn.tables.table import Table
from sagenn.text import listing

# Predictions beyond the scale's margin are adapted as if at it. This much of the rest is added
# back, which keeps their order and no more.
_TIE_BREAK = 1e-6
_LINK_NAMES = {"squared": "{}", "logistic": "logit({})", "poisson": "log({})", "softmax": "log({})"}


class Part(NamedTuple):
    """Some rows' adapted outputs on the link scale, their features, and their groups if given."""

    outputs: Tensor
    features: Tensor
    members: Tensor
    known: Tensor


@dataclass(frozen=True)
class Formula:
    """A head on the terms that the table reports, and the groups' intercepts.

    Attributes:
        terms: Their `mean` is the target's.
        values: (outputs, 1 + terms) the constant and the weights.
        groups: The labels that go with `intercepts`.
        basis, uncertainty: The coordinates in which the head's error is known, and that error.
    """

    scale: Scale
    terms: Terms
    outcomes: tuple[str, ...]
    values: Tensor
    groups: tuple[str, ...]
    intercepts: Intercepts | None
    basis: Basis
    uncertainty: Uncertainty | None

    @classmethod
    def of(cls, predictor: Predictor, problem: Problem, answer: Answer, method: str) -> Self:
        """For an answer. The hybrid and the offset give no weight to what the table lacks."""
        every = _about_the_target(predictor, problem)
        is_refit = method in ("sage", "iid") or problem.linked.gradient is None
        terms, slopes = every.only([is_refit or not absent for absent in problem.unreported])

        def in_terms(values: Tensor) -> Tensor:
            weights = values[:, 1:] @ slopes.T
            level = outputs_of(values, every.mean[None])[0] - weights @ terms.mean
            return torch.cat([level[:, None], weights], dim=1)

        matrix = [answer.basis.coordinates(every.mean[None]), answer.basis.of_differences(slopes)]
        intercepts = answer.intercepts
        return cls(
            predictor.scale,
            terms,
            problem.schema.outcomes,
            in_terms(answer.values),
            terms.groups or problem.schema.groups * (intercepts is not None),
            intercepts and replace(intercepts, typical=in_terms(intercepts.typical)),
            Basis(terms.mean, torch.cat(matrix), bias=True),
            answer.uncertainty() if answer.uncertainty else None,
        )

    def apply(
        self, predictions: Any, groups: Any, covariates: Any, doubts: list[str]
    ) -> Iterator[Part]:
        """Adapt rows, a block at a time, and add to `doubts`."""
        given = {"predictions": predictions, "groups": groups, "covariates": covariates}
        doubts += other_indexes(given)
        values = self.scale.read(predictions)
        outputs = self.scale.link(values)
        members, known, membership = torch.full((len(values),), -1), torch.empty(0), None
        if groups is not None and self.groups:
            membership = read_groups(groups)
            require_one_length({"predictions": len(values), "groups": len(membership)})
            count = len(self.intercepts.shares) if self.intercepts else len(self.groups)
            found = aligned_groups(membership, self.groups, count)
            members, known = torch.from_numpy(found.members), torch.from_numpy(found.known)
            doubts += _unmatched(found.foreign, found.absent, found.hint)

        start = 0
        for features in self.terms.of_rows(outputs, membership, covariates, doubts):
            rows, start = slice(start, start + len(features)), start + len(features)
            beyond = self.scale.link(values[rows], exact=True) - outputs[rows]
            adapted = outputs_of(self.values, features) + _TIE_BREAK * beyond
            if self.intercepts is not None:
                adapted += self.intercepts.of(features, members[rows], known)
            yield Part(adapted, features, members[rows], known)

    def intervals(self, part: Part, alpha: float, of: str) -> Tensor:
        """(rows, outputs, 4) as from `Uncertainty.intervals`."""
        if self.uncertainty is None:
            raise ValueError("The offset has no intervals. Adapt again with the hybrid.")
        loss = LOSSES[self.scale.loss]
        rows = self.basis.coordinates(part.features)
        groups = self.uncertainty.groups
        added = 0.0 if groups is None else groups.added(rows, part.members, part.known)
        return self.uncertainty.intervals(loss, part.outputs, rows, alpha, of, added)

    def coefficients(self) -> pd.DataFrame:
        """See `AdaptedPredictions.coefficients`."""
        scale, terms, values = self.scale, self.terms, self.values.clone()
        link, count = LOSSES[scale.loss].link, scale.outputs
        assert link is not None
        ends = link.clamp(values.new_tensor([-torch.inf, torch.inf]), scale.margin)
        ends = ends.log() if scale.loss == "softmax" else link.forward(ends)
        if scale.loss == "softmax":  # The features are logs less their mean.
            values[:, 1 : 1 + count] -= values[:, 1 : 1 + count].mean(1, keepdim=True)
        labels = [name.rpartition("=")[2] for name in self.outcomes]
        own = scale.names[-count:] or [f"prediction_{label}" for label in labels]
        own = own if scale.names or count > 1 else ["prediction"]

        sizes = [1 + count, len(terms.groups), len(terms.covariates)]
        constant, of_groups, of_covariates = values.T.split(sizes)
        if self.intercepts is not None:
            by_group = self.intercepts.by_group
            rest = by_group[len(self.groups) :].sum(0)  # That of rows in no group.
            constant[0] += rest - self.intercepts.mean
            of_groups = by_group[: len(self.groups)] - rest
        groups = [name if "=" in name else f"{terms.grouping}={name}" for name in self.groups]
        names = ["intercept", *map(_LINK_NAMES[scale.loss].format, own), *terms.covariates, *groups]
        frame = pd.DataFrame(
            torch.cat([constant, of_covariates, of_groups]).numpy(),
            pd.Index(names, name="term"),
            ["coefficient"] if count == 1 else list(self.outcomes),
        )
        limits = np.tile([-np.inf, np.inf], (len(frame), 1))
        limits[1 : 1 + count] = ends.numpy()
        limits[1 + count : 1 + count + len(terms.covariates)] = terms.bounds.T.numpy()
        return frame.assign(min=limits[:, 0], max=limits[:, 1])

    def stored(self) -> dict[str, Any]:
        """As tensors and plain values."""
        return {name: plain(part) for name, part in vars(self).items()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        """The way back."""
        kinds = {"scale": Scale, "terms": Terms, "intercepts": Intercepts, "basis": Basis}
        kinds["uncertainty"] = Uncertainty
        cpu = torch.device("cpu")
        return cls(**{key: restored(kinds.get(key), part, cpu) for key, part in stored.items()})


def problem_of(predictor: Predictor, table: Table, logged: str | None) -> Problem:
    """A table, set against a source of predictions."""
    columns, exposure = predictor.terms.columns, predictor.exposure
    return Problem(predictor.fitted, table, columns, logged=logged, exposure=exposure)


def new_rows(
    predictor: Predictor, problem: Problem, predictions: Any, groups: Any, covariates: Any
) -> NewRows:
    """The target's rows with all the features. Those that the table lacks are filled in."""
    every, scale = _about_the_target(predictor, problem), predictor.scale
    kept = [not absent or problem.linked.gradient is None for absent in problem.unreported]
    if predictor.fitted.twin is not None and covariates is not None:  # SAGE uses all of them.
        given = among(as_pandas(covariates), every.columns)
        kept = [is_reported or is_given for is_reported, is_given in zip(kept, given, strict=True)]
    terms, slopes = every.only(kept)
    membership = None if groups is None else read_groups(groups)
    outputs = scale.link(scale.read(predictions))
    parts = terms.of_rows(outputs, membership, covariates, problem.remarks.notes)
    features = (every.mean + (part - terms.mean) @ slopes for part in parts)
    return NewRows(features, membership, covariates)


def _about_the_target(predictor: Predictor, problem: Problem) -> Terms:
    """What rows lack is filled in about the target's mean features, as the table has them."""
    terms, place = predictor.terms, problem.without_rows.setting.moves.places[-1, 0]
    move = terms.covariance @ problem.linked.basis.matrix[1:] @ place
    return replace(terms, mean=terms.mean + move)


def _unmatched(foreign: list[str], absent: list[str], hint: str) -> list[str]:
    if absent:
        return [
            f"groups has no column {listing(absent)}, so each row's membership was estimated. Give "
            f"the columns that fit was given.{hint}"
        ]
    doubt = (
        f"The source lacks the group(s) {listing(foreign)}. Their rows are taken to be typical of "
        f"the target.{hint}"
    )
    return [doubt] * bool(foreign)
