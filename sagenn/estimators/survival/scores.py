"""How well risks at one time fit censored outcomes."""

from torch import Tensor

from sagenn.estimators.survival.baseline import Sorted


def brier_score(time: Tensor, event: Tensor, risks: Tensor, at: float) -> float:
    """The mean squared error of the risks by time `at`, weighted for censoring (Graf's).

    >>> import torch
    >>> time, event = torch.tensor([1.0, 2, 4, 5]).double(), torch.tensor([1.0, 0, 1, 0]).double()
    >>> round(brier_score(time, event, torch.full((4,), 0.5).double(), 3), 6)
    0.25
    """
    rows = Sorted(time, event, risks)
    risks, followed = rows.values, rows.followed()
    had_event, is_later = (rows.time <= at) * rows.event, rows.time > at
    until_then = followed[int((~is_later).sum())].clamp(min=1e-12)
    errors = had_event * (1 - risks) ** 2 / followed[:-1].clamp(min=1e-12)
    return float((errors + is_later * risks**2 / until_then).mean())
