"""What the hybrid changed, in plain words."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.step import Hybrid
from sagenn.rows.schema import Schema

# Smaller changes are not worth a word: in residual SDs, and for classes in log odds.
_MATERIAL, _MATERIAL_LOG_ODDS = 0.07, 0.1
_MOST_NAMED = 4
# The chance that the slopes are as they were, below which a change in them is named.
_DOUBT = 0.1
_UNITS = {"squared": "", "poisson": " on the log scale"}


def material(hybrid: Hybrid) -> Tensor:
    """(outputs,) the least change of an output that matters."""
    start = hybrid.moves.start
    if hybrid.moves.loss.classifies:
        return torch.full_like(start.dispersion, _MATERIAL_LOG_ODDS * (start.coupling or 1))
    return _MATERIAL * (start.dispersion / start.curvature.diagonal()).sqrt()


def level_of(hybrid: Hybrid, change: Tensor) -> Tensor:
    """(outputs,) how far a change in the head moves the outputs, on average over the target."""
    return hybrid.moves.start.in_outputs(change, hybrid.moves.coordinates[-1])


def describe_changes(schema: Schema, hybrid: Hybrid) -> list[str]:
    """A sentence each for the level, the scale, the groups and the other slopes, if they moved."""
    moves, least = hybrid.moves, material(hybrid)
    start, unit = moves.start, _UNITS.get(moves.loss.name, " in log odds")
    change, names = hybrid.theta - start.theta, schema.outcomes

    # A few groups cannot tell a change of scale from their own moves. Then the groups are named.
    slopes, own = hybrid.prior - start.theta, start.theta.clone()
    if hybrid.cells:
        sure = hybrid.cells.posterior.chances[:, :, 0].sum((1, 2)) < _DOUBT
        slopes = torch.where(sure[:, None], change - hybrid.by_groups, slopes)
    own[:, 0] = 0
    scale = (slopes * own).sum(1) / own.square().sum(1).clamp(min=1e-300)
    others = (slopes - scale[:, None] * own)[:, 1:].norm(dim=1)

    # The level is that of the median group, so that one group's move is not laid on all.
    present = (moves.counts[: len(schema.groups)] > 0).nonzero()[:, 0]
    apart = moves.coordinates[present] - moves.coordinates[-1]
    by_group = (apart * (change - scale[:, None] * own)).sum(2)
    median = by_group.quantile(0.5, dim=0) if len(present) else torch.zeros_like(least)
    level, by_group = level_of(hybrid, change) + median, by_group - median

    sentences = []
    if found := _largest(level, least, [repr(name) for name in names], "+.3g"):
        sentences.append(f"The level moved{unit}: {found}.")
    if found := _largest(scale, least / own.norm(dim=1), [repr(name) for name in names], "+.0%"):
        sentences.append(f"The scale of the predictions changed: {found}.")
    cells = [
        f"{schema.groups[group]!r}" + (f" ({name})" if len(names) > 1 else "")
        for group in present.tolist()
        for name in names
    ]
    beside_largest = torch.cat([least[None], by_group.abs() / 5]).amax(0).repeat(len(present))
    if found := _largest(by_group.flatten(), beside_largest, cells, "+.3g"):
        sentences.append(f"Some groups moved apart from the rest{unit}: {found}.")
    if (others > least).any():
        sentences.append("Other slopes changed, to suit the target's mix of rows.")
    return sentences or ["The table gives no reason to change the model."]


def assumptions(schema: Schema, hybrid: Hybrid) -> list[str]:
    """Notes on where the hybrid started, and on a gap that it left open."""
    moves, notes = hybrid.moves, []
    if moves.source.trained is None:
        notes.append(
            "This adapter's file did not keep the head as it was trained, so the hybrid starts "
            "from the refit. Fit the adapter again to start from your own head."
        )
    elif not moves.start.trusted and moves.source.trained.values.any():
        notes.append(
            "The source's rows do not bear out the model's own head, so the hybrid starts from "
            "the refit."
        )
    elif ((moves.start.theta - moves.start.own).norm(dim=1) > material(hybrid)).any():
        notes.append("Before the table was used, the head was corrected to fit the source better.")
    kept = level_of(hybrid, hybrid.theta - hybrid.prior)
    least = torch.maximum(material(hybrid), kept.abs() / 10)
    if found := _largest(hybrid.followed, least, [repr(name) for name in schema.outcomes], "+.3g"):
        notes.append(
            f"Part of the gap in the mean outcome ({found}) is put down to inputs that the table "
            "does not report, which the model already follows. If you know that they have not "
            "moved, use method='offset'; or give the table and the adapter their means."
        )
    return notes


def _largest(values: Tensor, least: Tensor, names: list[str], form: str) -> str:
    """The values that matter, with their names, largest first."""
    sizes = values.abs() / least
    order = sizes.nan_to_num(0).argsort(descending=True, stable=True).tolist()
    order = order[: int((sizes > 1).sum())]
    shown = ", ".join(f"{names[i]} by {float(values[i]):{form}}" for i in order[:_MOST_NAMED])
    return shown + (f" and {len(order) - _MOST_NAMED} more" if len(order) > _MOST_NAMED else "")
