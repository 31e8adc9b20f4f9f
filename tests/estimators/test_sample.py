"""The third pass reads a sample of a large source."""

import numpy as np
import pandas as pd
import pytest
import torch

from sagenn import Summaries, SummaryAdapter
from sagenn.estimators.moments import sample
from tests.samples import head_of, mlp

pytestmark = pytest.mark.filterwarnings("ignore")


def rows(count, shift=0.0, is_discrete=False):
    random = np.random.default_rng(count)
    x = random.normal(shift, 1, (count, 3))
    x[:, 2] = random.random(count) < 0.001 + 0.05 * shift  # A rare level.
    y = x[:, 0] ** 2 + x[:, 2] + shift + random.normal(size=count)
    x, y = (x.round(), y.round()) if is_discrete else (x, y)
    return pd.DataFrame(x, columns=[*"abc"]).assign(y=y, group=random.integers(3, size=count))


def head(monkeypatch, frame, sample_rows, scale=1.0):
    monkeypatch.setattr(sample, "SAMPLE_ROWS", sample_rows)
    torch.manual_seed(0)
    target, names = rows(2000, 0.5), [*"abc"]
    adapter = SummaryAdapter(mlp()).fit(frame[names], frame.y, frame.group, scale * frame[names])
    table = Summaries.from_rows(target.y, target.group, scale * target[names])
    model = adapter.adapt(table, "hybrid").model
    return head_of(model), model(torch.tensor(target[names].to_numpy())).detach().numpy()


def test_it_is_close_to_all_rows_in_any_order_and_units(monkeypatch):
    frame = rows(40_000)
    (_, exact), (values, found) = (head(monkeypatch, frame, size) for size in (10**6, 4000))
    assert 1e-6 < np.abs(found - exact).mean() < 0.02  # Half of the table's standard error.
    shuffled = frame.sample(frac=1, random_state=0)
    np.testing.assert_allclose(head(monkeypatch, shuffled, 4000, -7.3)[0], values, atol=1e-8)


def test_rows_with_few_distinct_values_are_all_read(monkeypatch):
    frame = rows(40_000, is_discrete=True)
    exact, found = (head(monkeypatch, frame, size)[0] for size in (10**6, 4000))
    np.testing.assert_array_equal(found, exact)
