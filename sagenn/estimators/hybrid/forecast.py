"""The best head, and the table's mean outcomes, if only the model's inputs had moved."""

from torch import Tensor

from sagenn.estimators.hybrid.moves import Moves

# Squared distances, in the covariates' SDs, at which an expansion about the source is half trusted.
_SKEW_REACH, _BEND_REACH = 3.0, 10.0
_NOISE_FACTOR = 2.0


def forecast(moves: Moves) -> tuple[Tensor, Tensor]:
    """The head, and (cells, outputs) how each cell's mean outcome moves on the link scale."""
    fit, start = moves.fit, moves.start
    residuals = moves.sure_common @ fit.residual_by_cell
    residual = fit.shares[:-1] @ residuals[:-1] / fit.shares[:-1].sum()
    centre = fit.coordinates.at(moves.sure_shares, moves.sure_common)
    step = start.with_level(_slopes(moves, residuals[:-1]), centre, residual)
    with_shares = start.with_level(step, centre, residual + moves.sure_shares @ fit.residual.shares)

    # Outcomes follow their regression, but along the common move they follow the stepped model.
    own = (moves.inputs[:, None] @ fit.outcome_by_cell)[:, 0] - residuals
    pooled = moves.shares @ fit.outcome.shares + start.effect(step, moves.coordinates)
    return start.theta + with_shares, own / fit.rates + pooled / fit.rate + _bend(moves)


def _slopes(moves: Moves, residuals: Tensor) -> Tensor:
    """SAGE's step for the covariates' common move, less its noise.

    The gradient's part between groups holds at any distance. The rest comes from skew.
    """
    source, groups, move = moves.source, moves.source.groups, moves.sure_common
    whole = (move @ moves.fit.gradient.covariates).view_as(source.theta)
    between = -(groups.shares[:, None] * residuals).T @ source.predictions.group_coordinates
    between *= not groups.overlapping
    between[:, 0] = -groups.shares @ residuals / groups.shares.sum()
    gradient = between.lerp(whole, 1 / (1 + moves.common.square().sum() / _SKEW_REACH))
    noise = _NOISE_FACTOR * move.square().sum() / groups.rows + 1e-30
    return moves.start.believed(source.newton_step(gradient), noise)


def _bend(moves: Moves) -> Tensor | float:
    """How far the mean prediction departs from a straight line on the link scale."""
    if moves.source.groups.overlapping:
        return 0.0
    fit, variance, mean = moves.fit, moves.link.variance, moves.fit.means[-1]
    direction = fit.root[len(mean) :] @ moves.sure_common
    line = moves.sure_common @ fit.prediction.covariates / fit.rate
    by_link = line * (variance(mean + line * fit.rate) - variance(mean - line * fit.rate)) / 2
    bend = (moves.source.predictions.curvature @ direction @ direction - by_link) / 2 / fit.rate
    power = 0 * line
    if moves.loss.name == "poisson":  # A count that grows as a power of its inputs, not as exp.
        rise = ((-2 * bend / line**2).nan_to_num().clamp(1e-9, 1) * line).clamp(min=-0.9)
        power, bend = (line * (rise.log1p() / rise - 1)).nan_to_num(), bend + rise * line / 2
    return power + bend / (1 + (moves.common.square().sum() / _BEND_REACH) ** 2)
