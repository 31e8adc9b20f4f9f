"""Inverses of singular covariance matrices that do not depend on units or order."""

import torch
from torch import Tensor


def whitening(
    covariance: Tensor,
    *,
    keep: Tensor | None = None,
    variances: Tensor | None = None,
    noise: Tensor | None = None,
    floor: float = 1e-10,
) -> Tensor:
    """Return W such that W W' is the pseudo-inverse taken on standardised coordinates.

    W is square, with a zero column for each redundant direction, so that a batch of
    matrices of different ranks stays one tensor.

    Args:
        covariance: One matrix or a batch of them.
        keep: The coordinates to use. The others get zero rows.
        variances: What to standardise by, if not the diagonal. For a residual covariance
            pass the original variances, or rounding error would be scaled up into signal.
        noise: Each coordinate's rounding variance. Directions no larger are dropped.
        floor: Directions with less than this share of the largest variance are dropped.

    >>> twins = torch.tensor([[4.0, 4.0], [4.0, 4.0]], dtype=torch.float64)
    >>> int(used_columns(whitening(twins)).sum())
    1
    """
    if covariance.numel() == 0:
        return covariance.clone()
    if variances is None:
        variances = covariance.diagonal(dim1=-2, dim2=-1)
    if noise is None:
        noise = torch.zeros_like(variances)
    usable = variances > noise if keep is None else (variances > noise) & keep
    scale = torch.where(usable, variances, torch.inf).rsqrt()
    values, vectors = torch.linalg.eigh(covariance * scale[..., :, None] * scale[..., None, :])
    rounding = ((noise * scale**2)[..., :, None] * vectors**2).sum(-2)
    real = values > torch.maximum(floor * values[..., -1:].clamp(min=1), rounding)
    # An eigenvector's sign is arbitrary; fixing it keeps QQ plots the same everywhere.
    sign = vectors.gather(-2, vectors.abs().argmax(-2, keepdim=True)).sign()
    lengths = torch.where(real, values, torch.inf).rsqrt()
    return scale[..., :, None] * vectors * sign * lengths[..., None, :]


def used_columns(matrix: Tensor) -> Tensor:
    """Mark the columns of a whitening matrix that carry a direction."""
    return (matrix != 0).any(-2)


def trimmed(matrix: Tensor) -> Tensor:
    """Drop the zero columns of one whitening matrix."""
    return matrix[:, used_columns(matrix)]


def symmetric_inverse(matrix: Tensor, floor: float = 1e-11) -> Tensor:
    """Pseudo-invert Hessians that are already in whitened coordinates.

    Negative curvature is inverted by its size, so a Newton step always descends.
    """
    values, vectors = torch.linalg.eigh(matrix)
    sizes = values.abs()
    inverse = torch.where(sizes > floor * sizes.amax(-1, keepdim=True), 1 / sizes, 0)
    return (vectors * inverse[..., None, :]) @ vectors.mT


def apply_blocks(blocks: Tensor, theta: Tensor) -> Tensor:
    """Multiply head-shaped `theta` (outputs x coordinates) by a block-diagonal matrix.

    `blocks` is one block per output, one block that all outputs share, or one block that
    spans all outputs.
    """
    return (blocks @ theta.reshape(-1, blocks.shape[-1], 1)).reshape(theta.shape)


def own_blocks(blocks: Tensor, width: int) -> Tensor:
    """Each output's own block, of `width` rows, of such a matrix. A shared block stays single."""
    outputs = blocks.shape[-1] // width
    if outputs == 1:
        return blocks
    return blocks.reshape(outputs, width, outputs, width).diagonal(dim1=0, dim2=2).movedim(-1, 0)
