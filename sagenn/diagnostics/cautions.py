"""Checks of a result against the table, the source and the target's rows."""

from collections.abc import Iterator
from typing import NamedTuple

import torch

from sagenn.diagnostics.changes import material
from sagenn.diagnostics.checks import table_means
from sagenn.diagnostics.difference import Difference
from sagenn.estimators.hybrid.inference import mean_gap
from sagenn.estimators.hybrid.method import Hybrid
from sagenn.estimators.hybrid.response import unreported_share
from sagenn.estimators.hybrid.setting import Setting
from sagenn.estimators.reweighting import Agreement
from sagenn.estimators.source import Source
from sagenn.estimators.target import Target
from sagenn.estimators.target_rows import Pairs, TargetRows
from sagenn.rows.schema import Schema
from sagenn.text import figure, listing

# A covariate's mean is far at this many of the source's SDs. A row is far if its whitened features
# have this mean square, which is one in the source; and rows are if that holds for this share.
_FAR_MEAN, _FAR_ROW, _FAR_SHARE = 2.0, 6.0, 0.1
_SIGNIFICANT = 3.0
# A gap is in doubt if unreported inputs could make this share of the residual variance out of it.
_IN_DOUBT = 0.05
_NEGATIVE_SHARE = 0.01


class Check(NamedTuple):
    """What holds if the check is passed, and the warning if it is not."""

    passed: str
    doubt: str = ""


def within_source(schema: Schema, source: Source, target: Target, rows: TargetRows | None) -> Check:
    """Whether the source has rows like the target's."""
    groups, first = source.groups, len(schema.outcomes)
    moved = table_means(groups, target)[2] - groups.mean.cpu().numpy()
    reported = target.cell_means(groups)[1].any(0).cpu().numpy()
    far = reported & (moved**2 > _FAR_MEAN**2 * groups.covariance.diagonal().cpu().numpy())
    reasons = []
    if names := [
        name for name, is_far in zip(schema.covariates, far[first:], strict=True) if is_far
    ]:
        reasons.append(f"its mean of {listing(names)} is over two SDs from the source's")

    def distances(pairs: Pairs) -> torch.Tensor:
        coordinates = source.basis.coordinates(pairs.block.features)[:, int(source.basis.bias) :]
        squares = coordinates.square().mean(1, keepdim=True)
        return torch.cat([squares, squares > _FAR_ROW], dim=1)[pairs.rows]

    if rows is not None:
        mean_square, share = rows.means(distances)[-1].tolist()
        if share > _FAR_SHARE and mean_square > 2:  # A rare level is far in the source too.
            reasons.append(f"{share:.0%} of its rows are unlike nearly all of the source's")
    doubt = (
        f"The target lies beyond the source: {', and '.join(reasons)}. The model is untested "
        "there, and so is the adaptation. Check the units, or add source rows like these."
    )
    seen = "rows lie" if rows is not None else "reported means lie"
    return Check(f"The target's {seen} within the source's range.", doubt if reasons else "")


def rows_agree(schema: Schema, groups: int, agreement: Agreement) -> Check:
    """Whether the target's rows could be a sample of the table's population."""
    labels = [*schema.groups, "no group"][:groups]
    names = [f"the share of {label!r}" for label in labels]
    names += [f"the mean of {name!r}" for name in schema.covariates]
    sizes = agreement.differences.abs() * agreement.contradicted
    found = [
        f"{names[i]} is {figure(agreement.in_rows[i])} in the rows and "
        f"{figure(agreement.in_table[i])} in the table"
        for i in sizes.argsort(descending=True).tolist()[: int(agreement.contradicted.sum())]
    ]
    doubt = (
        f"The target's rows contradict the table: {listing(found, 3, quote=False)}. They were "
        "reweighted towards the table for adapting, but may differ in other ways too. Check the "
        "units and that both are of one population, and give all of its rows or a random sample."
    )
    return Check("The target's rows agree with the table's shares and means.", doubt * bool(found))


def level_or_inputs(schema: Schema, hybrid: Hybrid, is_prediction: bool) -> Iterator[Check]:
    """Without the target's rows, whether unreported inputs could explain the gap in the outcome."""
    if hybrid.change is None:
        return
    setting, forecast = hybrid.setting, hybrid.forecast
    gaps = forecast.at(hybrid.gaps).means - forecast.at(0 * hybrid.gaps).means
    gap = mean_gap(forecast, gaps[setting.table.used].T)
    # They are taken to move the mean prediction by up to one SD of their own.
    residual = setting.start.dispersion * setting.start.curvature.diagonal()
    unknown = unreported_share(setting) * setting.regression.unseen_variance
    at_stake = gap.square().minimum(unknown) / residual
    i = int(at_stake.argmax())
    doubt = ""
    if at_stake[i] > _IN_DOUBT:
        if setting.loss.classifies:
            choice = "It was taken for a change in how common the classes are"
        elif setting.moves.population_moved:
            choice = "The table shows that the population moved, so part of the gap was left open"
        else:
            choice = "Nothing else in the table moved, so it was taken for a change of level"
        argument = "predictions" if is_prediction else "inputs"
        doubt = (
            f"The table's mean of {schema.outcomes[i]!r} is {figure(gap[i].abs())} "
            f"{'above' if gap[i] > 0 else 'below'} the forecast, and sagenn cannot tell whether "
            "the outcome changed or inputs that the table does not report, which the model "
            f"already follows. {choice}. If that is wrong, the result can be worse than your own "
            f"model. To settle it, give the target's rows: adapt(..., {argument}=...), or the "
            "commands' option unlabelled."
        )
    yield Check("Inputs that the table does not report could explain little of the change.", doubt)


def meets_table(
    schema: Schema, setting: Setting, in_table: torch.Tensor, difference: Difference
) -> Iterator[Check]:
    """Whether the adapted predictions for the target's rows have the table's mean outcome."""
    means, known = in_table.nan_to_num(), ~in_table.isnan()
    if not (difference.measured and known.any()):
        return
    after, rate = difference.after[-1], setting.link.variance(setting.link.clamp(means, 1e-9))
    rate = rate.maximum(setting.link.variance(after))
    # A classifier's predictions vary less than its outcomes, whose variance is the rate.
    of_predictions = (rate**2 * difference.covariance.sum((1, 2))).minimum(
        rate if setting.loss.classifies else rate.new_tensor(torch.inf)
    )
    of_outcomes = setting.start.dispersion * rate + of_predictions * (not setting.loss.classifies)
    noise = (of_outcomes / setting.table.worth[-1] + of_predictions / difference.counts[-1]).sqrt()
    sizes = known * (after - means).abs() / (_SIGNIFICANT * noise).maximum(material(setting) * rate)
    i = int(sizes.argmax())
    doubt = (
        f"The adapted model predicts a mean of {figure(after[i])} for {schema.outcomes[i]!r} on "
        f"the target's rows, but the table has {figure(means[i])}. Either the rows are not like "
        "the table's, or the adaptation has missed part of the shift."
    )
    yield Check("The adapted mean prediction meets the table's mean.", doubt * bool(sizes[i] > 1))


def stays_positive(schema: Schema, setting: Setting, difference: Difference) -> Iterator[Check]:
    """Whether an outcome that is never negative gets negative predictions that it did not have."""
    positive = setting.source.groups.low[: len(schema.outcomes)] >= 0
    if setting.loss.name != "squared" or not positive.any():
        return
    before, after = difference.negative
    sizes = positive * (after - before)
    i = int(sizes.argmax())
    # Without rows the shares rest on a normal shape, which a positive outcome seldom has.
    least = _NEGATIVE_SHARE if difference.measured else _NEGATIVE_SHARE + before[i] / 2
    share = (
        f"{float(after[i]):.0%} of the adapted predictions are"
        if difference.measured
        else "some adapted predictions may be"
    )
    doubt = (
        f"{schema.outcomes[i]!r} is never negative in the source, but {share} below zero. The "
        "squared loss adds a change where a factor may be right: use loss='poisson', which suits "
        "any positive outcome, or model the outcome's log."
    )
    yield Check("Adapting does not push predictions below zero.", doubt * bool(sizes[i] > least))
