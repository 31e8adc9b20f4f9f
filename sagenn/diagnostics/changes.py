"""What a method changed, in plain words."""

import torch
from torch import Tensor

from sagenn.diagnostics.difference import Difference
from sagenn.estimators.hybrid.setting import Setting
from sagenn.rows.schema import Schema
from sagenn.text import figure

# Smaller changes are not worth a word: in residual SDs, and as a share of a mean or of the odds.
_MATERIAL, _MATERIAL_SHARE = 0.07, 0.05
# A change of scale is named if it makes this share of the change's variance.
_MOSTLY = 0.7
_MOST_NAMED = 4
_UNITS = {"squared": "", "poisson": " on the log scale", "softmax": " in centred logits"}


def material(setting: Setting) -> Tensor:
    """(outputs,) the least change of an output that matters."""
    start, groups = setting.start, setting.source.groups
    if setting.loss.name != "squared":
        return torch.full_like(start.dispersion, _MATERIAL_SHARE)
    least, outputs = _MATERIAL * start.dispersion.sqrt(), len(start.dispersion)
    of_mean = _MATERIAL_SHARE * groups.mean[:outputs]
    return least.minimum(of_mean).where((groups.low[:outputs] >= 0) & (of_mean > 0), least)


def describe_changes(schema: Schema, setting: Setting, difference: Difference) -> list[str]:
    """A sentence each for the level, the scale, the groups and the rest, if they moved."""
    least, unit = material(setting), _UNITS.get(setting.loss.name, " in log odds")
    names, level = [repr(name) for name in schema.outcomes], difference.change[-1]
    of_own, together, _, of_change = difference.covariance.flatten(1).T
    scale = together / of_own.clamp(min=1e-300)
    # Predictions that hardly vary have no scale to change.
    scale = scale * (scale * together > _MOSTLY * of_change) * (of_own > least**2)

    # Groups are set against the median one, so that one group's move is not laid on all.
    present = (difference.counts[: len(schema.groups)] > 0).nonzero()[:, 0]
    by_group = difference.change[present]
    beside_scale = by_group - scale * (difference.own[present] - difference.own[-1])
    usual = beside_scale.quantile(0.5, dim=0) if len(present) else level
    apart = beside_scale - usual
    apart = apart * ((by_group - level).abs() > least)  # The figures that are shown must differ.
    apart = apart * (apart.abs() > torch.cat([least[None], apart.abs() / 5]).amax(0))

    sentences = []
    about = "" if difference.measured else "about "
    levels = [
        f"{name} by {figure(change, '+')}, from a mean prediction of {about}{figure(before)} to "
        f"{figure(after)}"
        for name, change, before, after in zip(
            names, level, difference.before[-1], difference.after[-1], strict=True
        )
    ]
    of_few_groups = apart.any(0) & (usual.abs() < least)
    if found := _largest(level / least * ~of_few_groups, levels, "; "):
        sentences.append(f"The level moved{unit}: {found}.")
    scales = [f"{name} {_scaled(share)}" for name, share in zip(names, scale.tolist(), strict=True)]
    if found := _largest(scale * of_own.sqrt() / least, scales):
        sentences.append(f"The scale of the predictions changed: {found}.")
    cells = [
        f"{schema.groups[group]!r}{f' ({name})' * (len(names) > 1)} by {figure(change, '+')}"
        for group, changes in zip(present.tolist(), by_group.tolist(), strict=True)
        for name, change in zip(schema.outcomes, changes, strict=True)
    ]
    if found := _largest((apart / least).flatten(), cells):
        how = "more or less than the rest" if sentences else "apart from the rest"
        sentences.append(f"Some groups moved {how}{unit}: {found}.")

    shares = difference.counts[present, None] / difference.counts[present].sum()
    by_groups = (shares * (beside_scale - level) ** 2).sum(0) * apart.any(0)
    rest = (of_change - scale * together - by_groups).clamp(min=0).sqrt()
    # Changes that are small one by one are still told if together they are not.
    size = rest if sentences else (of_change + level**2).sqrt()
    spreads = [f"{name} by {figure(sd)}" for name, sd in zip(names, size, strict=True)]
    if found := _largest(size / least, spreads):
        start = "Beyond that, single" if sentences else "Single"
        sentences.append(f"{start} predictions moved up or down{unit}: {found} for a typical row.")
    return sentences


def _scaled(share: float) -> str:
    """A change of scale in words.

    >>> [_scaled(share) for share in (-1.94, -1.02, -0.26, 4.5)]
    ['was turned round', 'was flattened', 'by -26%', 'by a factor of 5.5']
    """
    if share < -0.95:
        return "was flattened" if share > -1.05 else "was turned round"
    return f"by {share:+.0%}" if share < 2 else f"by a factor of {figure(1 + share)}"


def _largest(sizes: Tensor, phrases: list[str], separator: str = ", ") -> str:
    """The phrases whose size is above one, largest first."""
    sizes = sizes.abs().nan_to_num(0)
    order = sizes.argsort(descending=True, stable=True).tolist()[: int((sizes > 1).sum())]
    more = f" and {len(order) - _MOST_NAMED} more" if len(order) > _MOST_NAMED else ""
    return separator.join(phrases[i] for i in order[:_MOST_NAMED]) + more
