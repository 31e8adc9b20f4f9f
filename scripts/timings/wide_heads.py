"""The cost of a wide softmax head, beside scikit-learn's on the same features."""

import multiprocessing
import warnings
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from sagenn import Summaries, SummaryAdapter
from sagenn.methods import METHODS
from timings.clock import median_seconds, peak_megabytes, report

_HEADS = ((512, 10), (2048, 10), (512, 100), (768, 20))
_ROWS, _TABLE_ROWS, _FACTORS = 10_000, 1000, 32


def against_scikit_learn(scale: float, repeats: int) -> None:
    """Time `fit` and `adapt` for heads that `LogisticRegression` has trained."""
    try:
        from sklearn.linear_model import LogisticRegression
        from threadpoolctl import threadpool_limits
    except ImportError as error:
        print(f"Wide heads are not measured ({error}). Install it with: pip install '.[speed]'")
        return
    rows = int(_ROWS * scale)
    for width, classes in _HEADS:
        features, y, _ = _rows(rows, width, classes)
        regression, times = LogisticRegression(), []
        # Its two thread pools can get in each other's way, so it gets the better of two settings.
        for threads in (1, None):
            with threadpool_limits(threads):
                times += median_seconds([partial(regression.fit, features.numpy(), y.numpy())], 1)
        job = rows, regression.coef_, regression.intercept_, min(repeats, 3)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes = pool.apply(_adapt, job)
        what = f"softmax, {width} x {classes}, {rows:,} rows"
        report(what, seconds, "LogisticRegression", min(times), "at most 2 x")
        print(f"  All four methods took {megabytes:,.0f} MiB beyond the features.")


def _rows(rows: int, width: int, classes: int) -> tuple[Tensor, Tensor, Tensor]:
    """Features like a ReLU encoder's: a few factors that carry the class, and noise."""
    torch.manual_seed(0)
    y = torch.arange(rows) % classes
    factors = 0.5 * torch.randn(classes, _FACTORS)[y] + torch.randn(rows, _FACTORS)
    mixing = torch.randn(_FACTORS, width) / _FACTORS**0.5
    return (
        torch.randn(rows, width).addmm_(factors, mixing, beta=0.5).relu_(),
        y,
        torch.randint(4, (rows,)),
    )


def _adapt(rows: int, weight: Any, bias: Any, repeats: int) -> tuple[float, float]:
    """In a process of its own: the time for the default method, and the memory for all."""
    warnings.simplefilter("ignore")
    head = nn.Linear(weight.shape[1], len(weight))
    head.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})
    features, y, groups = _rows(rows, head.in_features, head.out_features)
    table, before = Summaries.from_rows(y[:_TABLE_ROWS], groups[:_TABLE_ROWS]), peak_megabytes()

    def fit() -> SummaryAdapter:
        return SummaryAdapter(head, "softmax").fit(features, y, groups)

    (seconds,) = median_seconds([lambda: fit().adapt(table).model], repeats)
    adapter = fit()
    for method in METHODS:
        adapter.adapt(table, method)
    return seconds, peak_megabytes() - before
