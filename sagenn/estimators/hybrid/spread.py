"""The covariance of the hybrid's head, for its intervals."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.evidence import GROUPS, as_tensors
from sagenn.estimators.hybrid.moves import Moves
from sagenn.estimators.hybrid.observations import Cells
from sagenn.estimators.hybrid.step import Hybrid


def hybrid_covariance(hybrid: Hybrid) -> Tensor:
    """The source's error under random shift plus the posterior's, in the blocks of U."""
    source, start = hybrid.moves.source, hybrid.moves.start
    sandwich = source.inverse_hessian @ source.gradients.variance @ source.inverse_hessian
    covariance = (1 / source.groups.rows + _shift_variance(hybrid.moves)) * sandwich
    if hybrid.cells is None:
        return covariance

    # As in `Response.in_head`, slopes turn about the rows that the loss is most sensitive to.
    blocks, conversion = source.by_output(source.hessian), hybrid.response.conversion
    recentre = torch.eye(blocks.shape[1]).to(blocks).repeat(len(blocks), 1, 1)
    recentre[:, 0, 1:] = -blocks[:, 0, 1:] / blocks[:, 0, :1]
    spread = recentre @ _of_gaps(hybrid, hybrid.cells) @ recentre.mT
    if start.coupling:
        spread = torch.einsum("ae,be,eij->aibj", conversion, conversion, spread) / start.coupling
        return covariance + spread.reshape(covariance.shape)
    spread *= conversion.diagonal()[:, None, None] ** 2
    spread[:, 0, 0] += (hybrid.followed / 2) ** 2  # Those inputs may not have moved at all.
    return covariance + spread


def _of_gaps(hybrid: Hybrid, cells: Cells) -> Tensor:
    """(outputs, q, q) the error of the level, and of the groups' departures from it.

    Taking the share s of a gap with noise v passes on s^2 v of the noise, and leaves the rest of
    the gap in doubt: for a group, what exceeds its noise. Changes of slope are not counted, since
    a table of means cannot bound them.
    """
    weights, posterior = cells.weights, cells.posterior
    gap, fitted = (weights * cells.gaps).sum(1), (weights * cells.fitted).sum(1)
    overlaps = 1 if cells.members is None else cells.members.sum(1)
    noise = (weights**2 * cells.noise * overlaps).sum(1) + cells.shared
    of_level = posterior.closed**2 * noise + (fitted * (gap - fitted)).clamp(min=0)

    sizes = as_tensors(GROUPS, weights)[0][:, None]
    shares = sizes / (sizes + cells.noise[:, None])
    taken = (posterior.chances.sum((2, 3))[:, None] @ shares)[:, 0]
    left = cells.effects * (cells.gaps - cells.fitted) - taken * (1 - taken) * cells.noise
    of_cells = taken**2 * cells.noise + left.clamp(min=0)
    departures = hybrid.of_groups.clone()
    departures[..., 0] -= weights if cells.members is None else weights @ cells.members
    spread = (of_cells[:, None] * departures.mT) @ departures
    spread[:, 0, 0] += of_level
    return spread


def _shift_variance(moves: Moves) -> float:
    """The paper's delta^2, from how far the groups' covariates depart from their common move.

    The common move and the outcomes are left out, since the hybrid has accounted for those.
    """
    groups, outputs = moves.source.groups, len(moves.source.theta)
    seen = moves.seen[:-1, outputs:].any(1)
    free = len(moves.common) * (int(seen.sum()) - 1)
    if free <= 0:
        return 0.0
    shares = groups.shares[seen]
    precision = 1 / (1 / moves.counts[:-1][seen] + 1 / (groups.rows * shares))
    squares = float(precision @ (moves.inputs[:-1][seen] - moves.common).square().sum(1))
    return max(squares / free - 1, 0) / float((precision / shares).mean())
