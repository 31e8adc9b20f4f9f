"""`max_features`: how many directions of the head's inputs the refit and SAGE may use.

Refitting m parameters on n rows raises the test loss by about m / n of itself. A classifier
learns little from rows that it is already sure of, so its n is its deviance.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from torch import Tensor

from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.directions import Features
from sagenn.estimators.refit.losses import Loss
from sagenn.fitting.limits import head_bytes
from sagenn.text import counted

MaxFeatures = int | Literal["auto"] | None

# Rows per parameter at which a trained head is refitted whole. Small heads get the benefit of the
# doubt, since that keeps them exactly the paper's.
_ROWS_FOR_WHOLE, _ROWS_FOR_SMALL, _SMALL_HEAD = 40, 10, 64
# An untrained head is no alternative to the refit, so any refit will do.
_ROWS_FOR_UNTRAINED = 2
# A classifier with under this share of a constant's loss has been trained, beyond doubt.
_ACCURATE = 0.7
# A narrowed refit should cost about 1% of the loss, and less time than training a head does.
_ROWS_FOR_NARROWED, _MOST_PARAMETERS = 100, 200
_ROWS_FOR_REGRESSION = 5
WHOLE_HEAD_BYTES = 2**30


def check_max_features(value: object) -> None:
    """Refuse anything but "auto", None or a count."""
    count = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1
    if not (count or value is None or value == "auto"):
        raise ValueError(
            f"max_features is {value!r}; it must be 'auto', None (all of the head's inputs) or a "
            "positive integer."
        )


@dataclass(frozen=True)
class Narrowing:
    """`count` directions, of which the outputs of `weights` come first.

    In the other directions the trained head is kept, if it is `trained` at all.
    """

    count: int
    weights: Tensor
    trained: bool

    def note(self, basis: Basis, automatic: bool) -> str:
        """What to tell the user."""
        why = "The whole head is too wide for the source's rows or for memory, so"
        directions = counted(basis.matrix.shape[1] - basis.bias, "direction")
        if self.trained:
            rest = "In the others the head stays as it was trained."
        else:
            rest = "The head looks untrained, so the others are unused; train it for a better fit."
        return (
            f"{why if automatic else 'As max_features asks,'} the refit and the step use only "
            f"{'the bias and ' if basis.bias else ''}{directions} of its {len(basis.centre):,} "
            f"inputs. {rest} The paper uses all; max_features=None does too."
        )


@dataclass(frozen=True)
class Width:
    """What the choice rests on.

    Attributes:
        weights: (outputs, p) the trained head's.
        with_outcomes, outcome_variance: The outcomes' covariance with the features, and their
            total variance.
        rows: The effective number of source rows.
        trained_loss, constant_loss: The mean source loss of the trained head and of a constant.
    """

    loss: Loss
    features: Features
    weights: Tensor
    with_outcomes: Tensor
    outcome_variance: float
    rows: float
    trained_loss: float
    constant_loss: float

    def choose(self, max_features: MaxFeatures) -> Narrowing | None:
        """None stands for all directions."""
        free, outputs = int(self.features.scale.count_nonzero()), len(self.weights)
        if max_features is None or (max_features != "auto" and max_features >= free):
            return None
        if max_features != "auto":
            return self._narrowing(int(max_features), free, self._if_untrained(free))

        each = outputs - (self.loss.name == "softmax") if self.loss.coupled else 1
        parameters, evidence = each * (free + 1), self.rows
        if self.loss.classifies:
            loss = min(self.trained_loss, self.constant_loss)
            evidence *= 2 * loss / (1 if self.loss.coupled else outputs)
        fits = head_bytes(outputs, free, self.loss.coupled) <= WHOLE_HEAD_BYTES
        needed = _ROWS_FOR_SMALL if free <= _SMALL_HEAD else _ROWS_FOR_WHOLE
        if fits and needed * parameters <= evidence:
            return None
        learned = self._if_untrained(free)
        # With some loss functions the outputs cannot be set against the outcomes at all.
        doubtful = learned is not None or self.with_outcomes.shape != self.weights.shape
        if fits and doubtful and _ROWS_FOR_UNTRAINED * parameters <= self.rows:
            return None

        count = int(min(evidence / _ROWS_FOR_NARROWED, _MOST_PARAMETERS) / each) - 1
        if not self.loss.coupled:
            count = max(count, min(outputs, _SMALL_HEAD))
        count = max(count, 0 if self.features.bias else 1)
        return None if count >= free else self._narrowing(count, free, learned)

    def _narrowing(self, count: int, free: int, learned: Tensor | None) -> Narrowing:
        if learned is None:
            return Narrowing(count, self.weights, trained=True)
        reliable = _ROWS_FOR_REGRESSION * free <= self.rows
        return Narrowing(count, learned if reliable else learned.zero_(), trained=False)

    def _if_untrained(self, free: int) -> Tensor | None:
        """A regression's weights, if the head's outputs say little of what the features do."""
        accurate = self.loss.classifies and self.trained_loss < _ACCURATE * self.constant_loss
        if accurate or self.with_outcomes.shape != self.weights.shape:
            return None
        variances = ((self.weights @ self.features.spread) * self.weights).sum(1)
        covariances = (self.weights * self.with_outcomes).sum(1).clamp(min=0)
        by_head = float((covariances**2 / variances.clamp(min=1e-300)).sum())
        learned = self.features.regression(self.with_outcomes, ridge=free / self.rows + 1e-6)
        by_features = float((learned * self.with_outcomes).sum())
        if free > _SMALL_HEAD and by_head > 0:
            by_features -= free / self.rows * (self.outcome_variance - by_features)  # By chance.
        # Among few inputs, a random head can explain a good part by luck.
        return learned if by_head <= max(1 / 4, 1 - free / 32) * by_features else None
