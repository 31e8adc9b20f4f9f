"""A dense SAGE for the squared loss, as a baseline for the speed measurements."""

import torch
from torch import Tensor


def dense_sage(
    features: Tensor,
    y: Tensor,
    groups: Tensor,
    covariates: Tensor,
    target_mean: Tensor,
    target_rows: int,
) -> Tensor:
    """The adapted predictions for the source rows, by way of the n x K(L+2) matrix.

    It is the quickest faithful form: one covariance, and one eigendecomposition that serves both
    the regression and the step size. `target_mean` is the target's mean of `stack`.
    """
    rows, hidden = len(y), features.double()
    hidden = hidden[:, hidden.std(0) > 0]
    design = torch.cat([hidden.new_ones(rows, 1), (hidden - hidden.mean(0)) / hidden.std(0)], dim=1)
    inverse_hessian = torch.linalg.pinv(design.T @ design / rows, hermitian=True)
    theta = inverse_hessian @ design.T @ y / rows
    gradients = (design @ theta - y)[:, None] * design

    z = stack(y, groups, covariates)
    difference = target_mean - z.mean(0)
    z -= z.mean(0)
    values, vectors = torch.linalg.eigh(z.T @ z / rows)
    kept = values > 1e-10 * values[-1]
    root = vectors[:, kept] / values[kept].sqrt()
    whitened = root.T @ difference
    psi = (z.T @ gradients / rows).T @ root @ whitened
    variance = 1 / rows + max(float(whitened.square().mean()) - 1 / rows - 1 / target_rows, 0)
    return design @ (theta - variance / (variance + 1 / target_rows) * inverse_hessian @ psi)


def stack(y: Tensor, groups: Tensor, covariates: Tensor) -> Tensor:
    """The paper's Z: (1, covariates, y) in each row's own group, and zeros in the others."""
    own = torch.cat([y.new_ones(len(y), 1), covariates, y[:, None]], dim=1)
    z = own.new_zeros(len(y), int(groups.max()) + 1, own.shape[1])
    z[torch.arange(len(y)), groups] = own
    return z.flatten(1)
