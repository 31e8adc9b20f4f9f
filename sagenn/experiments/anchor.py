"""The "rows" anchor: what the rows behind a table could do, if they were shared."""

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.refit.newton import SourceRisk, newton

# Prior variances of the change in the outputs, in units of one row's variance.
_SIZES = (1e-4, 1e-3, 1e-2, 1e-1, 1, 10, 100)
_DIRECTIONS = 64


def ridge_on_rows(loss: Loss, features: Tensor, outputs: Tensor, y: Tensor, new: Tensor) -> Tensor:
    """The change in the outputs at the `new` features, by ridge regression on the given rows.

    The penalty is averaged over by its marginal likelihood, in Laplace's approximation.
    """
    assert loss.link is not None
    rows, centre = len(y), features.mean(0)
    spread = (features - centre).square().sum(1).mean().sqrt().clamp(min=1e-12)
    axes = torch.linalg.svd(features - centre, full_matrices=False).Vh[:_DIRECTIONS].T
    basis = Basis(centre, torch.block_diag(torch.ones(1, 1), axes / spread), bias=True)
    block = Block(features, y, y[:, :0], torch.zeros(rows), None, outputs)
    theta = y.new_zeros(y.shape[1], basis.matrix.shape[1])
    risk = SourceRisk(loss, basis, lambda: [block], rows, Ranks(merge=False), theta)

    dispersion, means = 1.0, loss.mean(outputs)
    if not loss.classifies:
        dispersion = float((y - means).var() / loss.link.variance(y).mean().clamp(min=1e-12))
    # A count's prior is on the log scale, and so does not grow with its dispersion.
    unit = dispersion if loss.name == "squared" else 1.0
    heads, evidence = [], []
    for size in _SIZES:
        fit = newton(risk, [theta], ridge=dispersion / (rows * size * unit))
        heads.append(theta := fit.theta)
        evidence.append(
            -rows * fit.loss / dispersion - float((fit.hessian / fit.ridge).logdet().sum()) / 2
        )
    chances = y.new_tensor(evidence).softmax(0)
    return basis.coordinates(new) @ torch.einsum("s,soq->qo", chances, torch.stack(heads))
