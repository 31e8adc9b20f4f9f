"""The measure of a method is the model that the user brought."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from sagenn import Summaries, SummaryAdapter
from tests.samples import draw, head_of, linear, with_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def logits(model, x):
    outputs = model(torch.as_tensor(x)).detach()
    return outputs if outputs.shape[1] > 1 else torch.cat([0 * outputs, outputs], dim=1)


@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize(
    ("classes", "separation", "accuracy"),
    [
        (2, 0.6, 0.72),
        (2, 1.8, 0.91),
        (2, 3.3, 0.99),
        (10, 2.0, 0.72),
        (10, 3, 0.92),
        (10, 4.3, 0.99),
    ],
)
def test_label_shift_gives_the_prior_correction(classes, separation, accuracy, covariates):
    random, centres = np.random.default_rng(classes), separation * np.eye(classes)
    before = np.array([0.9, 0.1]) if classes == 2 else np.full(10, 0.1)
    after = np.array([0.7, 0.3]) if classes == 2 else np.arange(1, 11) / 55

    def rows(count, shares):
        y = random.choice(classes, count, p=shares)
        x = centres[y] + random.normal(size=(count, classes))
        site = random.random(count) < 0.3 + 0.4 * (y % 2)
        labels = pd.Categorical(y, range(classes)) if classes > 2 else 1.0 * y
        return x, labels, site, pd.DataFrame(x).add_prefix("x") if covariates else None, y

    weight, bias = (centres, np.log(before))
    model = (
        with_values(weight, bias)
        if classes > 2
        else with_values(np.diff(weight, axis=0), np.diff(bias))
    )
    adapter = SummaryAdapter(model, "softmax" if classes > 2 else "logistic")
    adapter.fit(*rows(10_000, before)[:4])
    table, (x, *_, y) = Summaries.from_rows(*rows(2000, after)[1:4]), rows(30_000, after)
    y, best = torch.tensor(y), torch.tensor(x @ centres + np.log(after))
    assert (best.argmax(1) == y).double().mean() == pytest.approx(accuracy, abs=0.025)
    loss = cross_entropy(logits(adapter.adapt(table, "hybrid").model, x), y)
    assert loss < 1.01 * cross_entropy(best, y) < cross_entropy(logits(model, x), y)
    # The offset starts from the refit, so it is held to the refit's own correction.
    corrected = logits(adapter.source_model, x) + torch.tensor(np.log(after / before))
    loss = cross_entropy(logits(adapter.adapt(table, "offset").model, x), y)
    assert loss < 1.02 * cross_entropy(corrected, y)


@pytest.mark.parametrize("outputs", [1, 6])
@pytest.mark.parametrize("held_out", [0, 100])
def test_with_no_shift_an_overfitted_classifier_keeps_its_accuracy(outputs, held_out):
    classes = max(outputs, 2)
    y = torch.arange(5000) % classes
    x, site = 3.3 * torch.eye(12)[y] + torch.randn(5000, 12), torch.randint(3, (5000,))
    model = nn.Sequential(nn.Linear(12, 64), nn.ReLU(), nn.Linear(64, outputs))
    optimiser = torch.optim.Adam(model.parameters(), 0.02)
    for _ in range(150):
        optimiser.zero_grad()
        found = model(x[:400])
        cross_entropy(
            found if outputs > 1 else torch.cat([0 * found, found], 1), y[:400]
        ).backward()
        optimiser.step()

    def accuracy(model, rows=slice(1000, None)):
        return (logits(model, x[rows]).argmax(1) == y[rows]).double().mean()

    assert accuracy(model, slice(400)) == 1 and accuracy(model) > 0.9
    source = slice(400 + held_out)
    adapter = SummaryAdapter(model, "softmax" if outputs > 1 else "logistic")
    adapter.fit(x[source], y[source], site[source])
    table = Summaries.from_rows(y[700:1000], site[700:1000])
    for method in ("sage", "iid", "offset", "hybrid"):
        assert accuracy(adapter.adapt(table, method).model) > accuracy(model) - 0.01


class TestInputsThatTheModelFollows:
    """The input explains 90% of the outcome."""

    def rows(self, seed, move=0.0, level=0.0, shares=None):
        random = np.random.default_rng(seed)
        x = random.normal(move, 1, (4000, 1))
        y = 3 * x[:, 0] + level + random.normal(size=len(x))
        return x, y, random.choice(3, len(x), p=shares), {"x": x[:, 0]}

    def adapted(self, reported, method="hybrid", **target):
        adapter = SummaryAdapter(with_values([[3]], [0])).fit(*self.rows(0))
        _, y, groups, covariates = self.rows(1, **target)
        return adapter.adapt(
            Summaries.from_rows(y, groups, covariates if reported else None), method
        )

    def test_a_reported_move_is_told_from_a_change_of_level(self):
        np.testing.assert_allclose(head_of(self.adapted(True, move=0.8).model), [[0, 3]], atol=0.05)
        both = self.adapted(True, move=0.8, level=-1)
        np.testing.assert_allclose(head_of(both.model), [[-1, 3]], atol=0.07)

    def test_an_unreported_move_is_not_counted_twice_if_the_shares_show_one(self):
        moved = {"move": 0.8, "shares": (0.5, 0.3, 0.2)}
        result = self.adapted(False, **moved)
        np.testing.assert_allclose(head_of(result.model), [[0.24, 3]], atol=0.06)
        assert re.search("cannot tell.*left open.*inputs=", result.warnings[0])
        assert "worse than no adaptation" in self.adapted(False, "offset", **moved).warnings[0]

    def test_with_no_sign_of_a_move_the_gap_is_closed_with_a_warning(self):
        result = self.adapted(False, level=1)
        np.testing.assert_allclose(head_of(result.model), [[1, 3]], atol=0.15)
        assert re.search("cannot tell.*change of level.*inputs=", result.warnings[0])
        assert not self.adapted(False).warnings and not self.adapted(True, level=1).warnings

    def test_a_gap_that_no_inputs_could_explain_is_a_change_of_level(self):
        bias, _ = head_of(self.adapted(False, level=25, shares=(0.5, 0.3, 0.2)).model)[0]
        assert bias == pytest.approx(25 - 1.5 * 3, abs=0.2)


class TestTheStart:
    source = draw(600)

    def start(self, model):
        adapter = self.source.fit(model)
        result = adapter.adapt(self.source.table(), "hybrid")
        return result, head_of(result.model), head_of(adapter.source_model)

    def test_a_head_that_the_source_bears_out_is_kept(self):
        own = head_of(draw(50_000).fit().source_model)
        result, found, refit = self.start(with_values(own[:, 1:], own[:, 0]))
        assert np.abs(found - own).max() < 0.15 * np.abs(refit - own).max()
        assert result.changes == ["The table gives no reason to change the model."]
        assert not result.notes

    def test_a_head_that_is_a_little_off_is_mended_in_part(self):
        refit = head_of(self.source.fit().source_model)
        own = refit + np.array([0, 0.25, 0, 0])
        _, found, _ = self.start(with_values(own[:, 1:], own[:, 0]))
        assert refit[0, 1] + 0.01 < found[0, 1] < own[0, 1] - 0.01

    @pytest.mark.parametrize("value", [-3.0, 1e6, np.nan])
    def test_a_useless_head_plays_no_part(self, value):
        model = linear().requires_grad_(False)
        model.weight.fill_(value)
        _, found, refit = self.start(model)
        np.testing.assert_allclose(found, refit, atol=1e-9)
