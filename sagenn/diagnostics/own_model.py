"""Whether the source's rows bear out the model that the user brought."""

from collections.abc import Iterator

from sagenn.diagnostics.cautions import Check
from sagenn.diagnostics.changes import material
from sagenn.estimators.hybrid.setting import Setting
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.text import listing

# Outputs that correlate this well with the refit's put the rows in about the same order.
_ALIKE = 0.7
# A model that loses less than this share of the refit's loss, beyond chance, is about as good.
_MATTERS = 0.02
# A new layer may run against the outcome by chance. It counts as inverted only if turning it round
# leaves under this share of the refit's variance.
_MIRRORED = 0.05


def borne_out(setting: Setting, schema: Schema, is_prediction: bool) -> Iterator[Check]:
    """Inverted labels and shuffled rows, which every method would otherwise refit in silence."""
    trained = setting.source.trained
    if trained is None or not trained.values.any():
        return
    doubt = _contradiction(setting, schema.outcomes, is_prediction)
    if doubt or setting.start.trusted:
        yield Check("The source's rows bear out your model.", doubt)


def where_it_starts(setting: Setting, is_prediction: bool) -> Remarks:
    """What the hybrid made of the user's model before it used the table."""
    start, trained = setting.start, setting.source.trained
    if trained is None:
        note = (
            "This adapter's file did not keep the head as it was trained, so the hybrid starts "
            "from the refit. Fit the adapter again to start from your own head."
        )
        return Remarks([note])
    if not trained.values.any() or _contradiction(setting, (), is_prediction):
        return Remarks()
    if start.trusted or (is_prediction and _correlation(setting) > _ALIKE):
        corrected = ((start.theta - trained.theta).norm(dim=1) > material(setting)).any()
        note = "Part of the change is not from the table: it makes the model fit the source better."
        return Remarks([note] * bool(corrected))
    if is_prediction:
        advice = _order_advice(setting) or "Check that they are of this outcome, and in its units."
        text = (
            "The source's outcomes do not bear out the predictions, so those were replaced by a "
            f"regression on them. {advice}"
        )
    else:
        text = (
            "The source's rows do not bear out the model's own last layer, so the hybrid replaces "
            "it by a refit. If the model is trained, check y, its units and the loss."
        )
    is_worse = trained.excess > _MATTERS * _residual_loss(setting) + _by_chance(setting)
    is_new = _looks_new(setting, is_prediction)
    return Remarks(doubts=[text]) if is_worse and not is_new else Remarks([text])


def _contradiction(setting: Setting, outcomes: tuple[str, ...], is_prediction: bool) -> str:
    trained, refit = setting.source.trained, setting.source.theta
    assert trained is not None
    harm = trained.excess - trained.constant_excess
    if setting.start.trusted or harm < _MATTERS * _residual_loss(setting) + _by_chance(setting):
        return ""
    size = float(trained.theta[:, 1:].norm())
    if trained.constant_excess < _by_chance(setting) and size > float(material(setting).norm()):
        return (
            "The model's predictions are unrelated to the source's outcomes, so adapting discards "
            "them. Check that all arguments have their rows in the same order."
        )
    is_inverted = _correlation(setting) < -_ALIKE
    if _looks_new(setting, is_prediction):
        left = (trained.theta + refit)[:, 1:].square().sum() / refit[:, 1:].square().sum()
        is_inverted = bool(left < _MIRRORED)
    if is_inverted:
        advice = _order_advice(setting) or (
            "They may be for the other label: pass y as 0 and 1, with 1 for what the model "
            "predicts."
            if setting.loss.classifies
            else "Check the sign of y."
        )
        return (
            f"The model's predictions run against the source's {listing(outcomes)}, so adapting "
            f"turns them round. {advice}"
        )
    return ""


def _order_advice(setting: Setting) -> str:
    what = "classes" if setting.loss.coupled else "outcomes"
    several = len(setting.source.theta) > 1
    return f"Check that their columns are in the order of the {what}." * several


def _looks_new(setting: Setting, is_prediction: bool) -> bool:
    """Whether the head lies within the range that torch starts one in. A refit is then expected."""
    assert setting.source.trained is not None
    bound = len(setting.source.basis.centre) ** -0.5
    return not is_prediction and bool(setting.source.trained.values.abs().max() <= bound)


def _correlation(setting: Setting) -> float:
    """Of the user's outputs and the refit's, in the source."""
    assert setting.source.trained is not None
    own, refit = setting.source.trained.theta[:, 1:], setting.source.theta[:, 1:]
    return float((own * refit).sum() / (own.norm() * refit.norm()).clamp(min=1e-300))


def _residual_loss(setting: Setting) -> float:
    """About the refit's loss, in the units of the excesses."""
    return float(setting.start.dispersion.mean()) / 2


def _by_chance(setting: Setting) -> float:
    """The most that a refit gains on noise: a chi-squared variable, at four of its SDs."""
    source = setting.source
    free = source.theta.numel() if source.gradient is None else len(source.theta) ** 2
    return (free + 4 * (2 * free) ** 0.5) * _residual_loss(setting) / source.groups.rows
