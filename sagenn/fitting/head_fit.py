"""Between the first pass and the second: the head's coordinates, and its refit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.block import Block
from sagenn.estimators.linalg import trimmed
from sagenn.estimators.moments.first_pass import Totals
from sagenn.estimators.outer_products import rows_at_once
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.directions import Features
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.refit.newton import Refit, SourceRisk, least_squares, newton
from sagenn.estimators.source import TrainedHead, head_values, outputs_of
from sagenn.fitting.limits import head_bytes
from sagenn.fitting.width import WHOLE_HEAD_BYTES, MaxFeatures, Narrowing, Width
from sagenn.fitting.wrong_loss import wrong_loss
from sagenn.remarks import Remarks
from sagenn.text import counted

Blocks = Callable[[], Iterable[Block]]

# In a narrowed refit, each direction is expected to change by half a unit of log odds.
_PRIOR_PRECISION = 4.0


@dataclass(frozen=True)
class Given:
    """The head as the user brought it.

    Attributes:
        values: (outputs, bias + p) as it acts on the features.
        fixed: How many last features are offsets, whose weights must stay as they are.
        precision: The epsilon of the dtype that it computes in.
        hidden: Whether its features are hidden units, and not the model's inputs.
    """

    values: Tensor
    bias: bool
    fixed: int
    precision: float
    hidden: bool


@dataclass(frozen=True)
class HeadFit:
    """Fits a head, and adds to `remarks`. `outcomes` is how many columns lead the totals."""

    given: Given
    loss: Loss
    totals: Totals
    outcomes: int
    blocks: Blocks
    ranks: Ranks
    remarks: Remarks

    def features(self, min_active: float) -> Features:
        """The features' moments. If they are hidden units, leave out those rarely active."""
        mean, covariance = self._mean, self._covariance
        # By Cauchy-Schwarz a unit is active at least this often, so few units need counting.
        active = mean**2 / (mean**2 + covariance.diagonal())
        doubtful = self.ranks.first((self._free & (active < min_active)).double()).nonzero()[:, 0]
        keep = torch.ones_like(mean, dtype=torch.bool)
        if self.given.hidden and len(doubtful):
            fired = mean.new_zeros(len(doubtful))
            for block in self.blocks():
                fired += block.weighted(block.features.index_select(1, doubtful) != 0).sum(0)
            keep[doubtful] = self.ranks.sum(fired) >= min_active * self.totals.weight * (1 - 1e-9)
        if rare := int((~keep).sum()):
            self.remarks.notes.append(
                f"Left out {counted(rare, 'hidden unit')} active on under {100 * min_active:g}% of "
                "the source rows. The paper keeps such units; min_active=0 does too."
            )
        return Features(mean, covariance, keep & self._free, self.given.bias, self.given.precision)

    def basis(
        self, features: Features, max_features: MaxFeatures
    ) -> tuple[Basis, Narrowing | None]:
        """Whitened coordinates, and how they were narrowed, if they were."""
        rows, weights = self.totals.effective_rows, self._weights
        if self.loss.name == "softmax":
            weights = weights - weights.mean(0)
        variance = float(self.totals.covariance.diagonal()[: self.outcomes].sum())
        narrowing = Width(
            self.loss, features, weights, self._with_outcomes, variance, rows, *self._losses
        ).choose(max_features)
        if narrowing is None:
            basis = features.whole_basis()
        else:
            basis = features.narrow_basis(narrowing.weights * self._free, narrowing.count)
        basis = self._shared(basis)
        if basis.matrix.shape[1] == 0:
            raise ValueError("The head has no bias and its inputs are all zero: nothing to fit.")
        if basis.matrix.shape[1] >= rows:
            self.remarks.doubts.append(
                "The head has as many free inputs as the source has rows, so it fits them exactly "
                "and the step and its intervals mean little. Use more rows or a narrower head."
            )
        if narrowing is not None:
            self.remarks.notes.append(narrowing.note(basis, automatic=max_features == "auto"))
        return basis, narrowing

    def narrowed(self, basis: Basis, keep_rest: bool) -> Iterator[Block]:
        """The blocks in the coordinates of `basis`, with the rest of the head as an offset."""
        width, matrix = basis.matrix.shape[1], basis.matrix
        if keep_rest:
            rest = self._trained - self._in_basis(basis) @ basis.to_head().T
            if basis.bias:
                rest[:, 0] += rest[:, 1:] @ basis.centre
            matrix = torch.cat([matrix, rest.T], dim=1)
        for block in self.blocks():
            parts = block.features.split(rows_at_once(len(matrix), matrix.device))
            values = torch.cat([basis.centred(part) @ matrix for part in parts])
            features = values[:, int(basis.bias) : width].contiguous()
            offsets = values[:, width:].contiguous() if keep_rest else None
            yield replace(block, features=features, offsets=offsets)

    def refit(
        self, basis: Basis, working: Basis, blocks: Blocks, keep_rest: bool, narrowed: bool
    ) -> tuple[Refit, TrainedHead]:
        """Refit on `blocks`, whose features `working` takes to the coordinates of `basis`."""
        loss, own, mean = self.loss, self._in_basis(basis), self.totals.mean[: self.outcomes]
        starts, (trained_loss, constant_loss) = [own], self._losses
        if loss.link is not None:
            starts.insert(0, torch.outer(self._level, basis.coordinates(self._mean)))
        elif self.outcomes == len(own):
            starts.insert(0, self._regressed(basis, mean, self._with_outcomes))

        if loss.name == "squared" and not loss.skips_missing:
            # What a narrowed basis leaves to the trained head is uncorrelated with it.
            refit = least_squares(self._regressed(basis, mean, self._with_outcomes))
            constant, trained = (float((refit.theta - at).square().sum()) / 2 for at in starts)
            return refit, TrainedHead(self._trained, own, trained, constant)
        # A classifier that is sure of its rows learns little from them, and should stay as it is.
        held = narrowed and keep_rest and loss.classifies
        ridge = _PRIOR_PRECISION / self.totals.effective_rows if held else 0.0
        centre = own if keep_rest or trained_loss < constant_loss else torch.zeros_like(own)
        risk = SourceRisk(loss, working, blocks, self.totals.weight, self.ranks, centre)
        refit = newton(risk, starts, ridge)
        if refit.ridge > ridge:
            self.remarks.doubts.append(
                "The source's outcomes are separable (in part at least), so the head has no "
                f"finite best fit. It was refitted with a ridge of {refit.ridge:.2g} on whitened "
                "features; treat the intervals with care. "
                + (
                    "More or held-out source rows would help."
                    if loss.link
                    else "If they are not, the loss is badly scaled: standardise y."
                )
            )
        excesses = trained_loss - refit.loss, constant_loss - refit.loss
        return refit, TrainedHead(self._trained, own, *excesses)

    def recalibration(self, features: Features) -> tuple[Basis, Refit, TrainedHead]:
        """Refit on the first feature of each output alone, and express that in all features."""
        outputs, count = self._weights.shape
        alone = self._of_first(outputs)
        small = alone._shared(alone.features(min_active=0).whole_basis())
        refit, trained = alone.refit(small, small, alone.blocks, keep_rest=False, narrowed=False)
        if head_bytes(outputs, count, self.loss.coupled) > WHOLE_HEAD_BYTES:
            features = replace(features, keep=torch.arange(count) < outputs)
        basis = self._shared(features.whole_basis())
        values = pad(head_values(small, refit.theta, None), (0, count - outputs))
        theta = self._in_basis(basis, values)
        risk = SourceRisk(self.loss, basis, self.blocks, self.totals.weight, self.ranks, theta)
        trained = replace(trained, values=self._trained, theta=self._in_basis(basis))
        return basis, risk(theta, refit.ridge), trained

    def _of_first(self, count: int) -> "HeadFit":
        """The same fit for a head on the first `count` features."""
        kept = self.outcomes + count
        mean, covariance = self.totals.mean[:kept], self.totals.covariance[:kept, :kept]
        return replace(
            self,
            given=replace(self.given, values=self._trained[:, : 1 + count]),
            totals=replace(self.totals, mean=mean, covariance=covariance),
            blocks=lambda: (replace(b, features=b.features[:, :count]) for b in self.blocks()),
        )

    def check_loss(self) -> None:
        """Warn if the trained head's outputs fit another loss, and not this one."""
        trained, constant = self._losses
        if self.loss.name == "squared" and len(self._weights) == self.outcomes:
            gap = self._weights @ self._mean + self._bias - self.totals.mean[: self.outcomes]
            spread = (self._weights @ self._covariance - 2 * self._with_outcomes) * self._weights
            trained = float(gap.square().sum() + spread.sum())
        if trained > constant:
            totals, count = self.totals, self.outcomes
            outcomes = totals.mean[:count], totals.low[:count], totals.high[:count]
            self.remarks.doubts += wrong_loss(
                self.loss.name,
                partial(outputs_of, self._trained),
                self.blocks(),
                outcomes,
                totals.weight,
                self.ranks,
            )

    @cached_property
    def _mean(self) -> Tensor:
        return self.totals.mean[self.outcomes :].clone()

    @property
    def _covariance(self) -> Tensor:
        return self.totals.covariance[self.outcomes :, self.outcomes :]

    @property
    def _with_outcomes(self) -> Tensor:
        return self.totals.covariance[: self.outcomes, self.outcomes :]

    @property
    def _free(self) -> Tensor:
        return (
            torch.arange(len(self._mean), device=self._mean.device)
            < len(self._mean) - self.given.fixed
        )

    @property
    def _trained(self) -> Tensor:
        return self.given.values

    @property
    def _weights(self) -> Tensor:
        return self._trained[:, -len(self._mean) :]

    @property
    def _bias(self) -> Tensor:
        return self._trained[:, : -len(self._mean)].sum(1)

    @property
    def _level(self) -> Tensor:
        """The best constant outputs."""
        assert self.loss.link is not None
        return self.loss.outputs_for(self.loss.link.clamp(self.totals.mean[: self.outcomes], 1e-6))

    @cached_property
    def _losses(self) -> tuple[float, float]:
        """The mean loss of the trained head and of a constant, where moments do not give them."""
        if self.loss.name in ("squared", "custom"):
            return 0.0, 0.0
        total = self._mean.new_zeros(())
        for block in self.blocks():
            for part in block.split(rows_at_once(len(self._mean), total.device)):
                outputs = outputs_of(self._trained, part.features)
                total += part.weighted(self.loss.of_rows(outputs, part.outcomes)).sum()
        trained = (self.ranks.sum(total) / self.totals.weight).nan_to_num(torch.inf)
        constant = self.loss.of_rows(self._level, self.totals.mean[: self.outcomes])
        return float(trained), float(constant)

    def _shared(self, basis: Basis) -> Basis:
        """Rank zero's basis, without its empty directions."""
        return replace(basis, matrix=trimmed(self.ranks.first(basis.matrix)))

    def _in_basis(self, basis: Basis, values: Tensor | None = None) -> Tensor:
        """A head's outputs regressed on the coordinates; by default the trained head's."""
        values = self._trained if values is None else values
        mean = outputs_of(values, self._mean[None])[0]
        theta = self._regressed(basis, mean, values[:, -len(self._mean) :] @ self._covariance)
        return theta - theta.mean(0) if self.loss.name == "softmax" else theta

    def _regressed(self, basis: Basis, mean: Tensor, with_features: Tensor) -> Tensor:
        at_mean = torch.outer(mean, basis.coordinates(self._mean))
        return basis.of_differences(with_features) + at_mean
