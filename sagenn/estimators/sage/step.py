"""The paper's step, its size and its covariance (Algorithms 1 and 2, and the interval lemma)."""

from dataclasses import dataclass

from torch import Tensor

from sagenn.estimators.source import Source


@dataclass(frozen=True)
class Shift:
    """How far the target's table lies from the source.

    Attributes:
        differences: S^-1/2 D, of length r.
        source_rows, target_rows: n_s and n_t.
    """

    differences: Tensor
    source_rows: float
    target_rows: float

    @property
    def sampling_variance(self) -> float:
        """1/n_s + 1/n_t, the variance of each difference if nothing has shifted."""
        return 1 / self.source_rows + 1 / self.target_rows

    @property
    def variance(self) -> float:
        """delta^2 = max(D' S^-1 D / r - 1/n_s - 1/n_t, 0)."""
        mean_square = float(self.differences.square().sum()) / max(len(self.differences), 1)
        return max(mean_square - self.sampling_variance, 0.0)


def step_size(source_rows: float, target_rows: float, shift_variance: float) -> float:
    """gamma = v / (v + 1/n_t), with v = 1/n_s + delta^2.

    >>> round(step_size(source_rows=3000, target_rows=1000, shift_variance=0.0), 6)
    0.25
    """
    source_variance = 1 / source_rows + shift_variance
    return source_variance / (source_variance + 1 / target_rows)


def full_step(source: Source, whitened_cross: Tensor, shift: Shift) -> Tensor:
    """-H^-1 Psi, with Psi = C' S^-1 D."""
    return source.newton_step(shift.differences @ whitened_cross)


def covariance(source: Source, whitened_cross: Tensor, shift: Shift, gamma: float) -> Tensor:
    """The plug-in covariance of the adapted head, in the blocks of U.

    H^-1 [gamma^2 B / n_t + v (U - (2 gamma - gamma^2) B)] H^-1, with B = C' S^-1 C.
    """
    total = source.gradients.variance
    cross = whitened_cross.unflatten(1, (len(total), -1)).transpose(0, 1)
    explained = cross.mT @ cross
    source_variance = 1 / shift.source_rows + shift.variance
    middle = gamma**2 * explained / shift.target_rows
    middle += source_variance * (total - (2 * gamma - gamma**2) * explained)
    return source.inverse_hessian @ middle @ source.inverse_hessian
