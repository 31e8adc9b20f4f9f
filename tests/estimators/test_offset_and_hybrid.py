import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit
from torch import nn

from sagenn import Summaries, SummaryAdapter
from tests.samples import LABELS, draw, head_of, mlp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def change(adapter, table, method):
    return head_of(adapter.adapt(table, method).model) - head_of(adapter.source_model)


@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
def test_offset_agrees_with_a_dense_regression(grouping):
    source, target = draw(700, grouping=grouping), draw(90, shift=0.3, grouping=grouping)
    if grouping != "labels":  # Here only the overall means say what the whole target is like.
        frame = target.table().to_frame()
        frame.iloc[-1, 2:] = [target.y.mean(), *target.covariates.mean()]
    table = target.table() if grouping == "labels" else Summaries.read(frame)
    adapter = source.fit(mlp())

    def design(sample):
        return np.column_stack([np.ones(len(sample.y)), sample.z()[:, ::5], sample.covariates])

    predicted = adapter.source_model(torch.tensor(source.x)).detach().numpy()[:, 0]
    slopes = np.linalg.lstsq(design(source), predicted, rcond=None)[0]
    gap = target.y.mean() - design(target).mean(0) @ slopes
    variance = 1 / 700 + max(
        gap**2 / np.var(source.y - design(source) @ slopes) - 1 / 700 - 1 / 90, 0
    )
    gamma = variance / (variance + 1 / 90)
    assert adapter.adapt(table, "offset").gamma == pytest.approx(gamma, rel=1e-6)
    np.testing.assert_allclose(
        change(adapter, table, "offset"), [[gamma * gap] + [0] * 5], atol=1e-7
    )


def world(rows, loss, seed, offsets=(0, 0, 0, 0), shares=(0.4, 0.3, 0.2, 0.1), move=0.0, turn=0.0):
    """A correctly specified model, so the right adaptation is known."""
    random = np.random.default_rng(seed)
    codes, x = random.choice(4, rows, p=shares), random.normal(move, 1, (rows, 2))
    eta = (0.5 + turn) * x[:, 0] - 0.3 * x[:, 1] + 0.2 * codes - 0.5 + np.array(offsets)[codes]
    y = {
        "squared": lambda: eta + random.normal(size=rows),
        "logistic": lambda: 1.0 * (random.random(rows) < expit(eta)),
        "poisson": lambda: 1.0 * random.poisson(np.exp(eta)),
        "softmax": lambda: (np.outer(eta, [1, 0, 0]) + random.gumbel(size=(rows, 3))).argmax(1),
    }[loss]()
    return (
        np.column_stack([x, np.eye(4)[codes]]),
        y,
        LABELS[codes],
        pd.DataFrame(x, columns=["a", "b"]),
    )


def learned_offsets(loss, method, **target):
    model = nn.Linear(6, 3 if loss == "softmax" else 1).double()
    adapter = SummaryAdapter(model, loss).fit(*world(30_000, loss, 0))
    step = change(adapter, Summaries.from_rows(*world(30_000, loss, 1, **target)[1:]), method)
    step = step[0] - step[1:].mean(0) if loss == "softmax" else step[0]
    return step[0] + step[3:], step[1:3]


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "softmax"])
class TestOnTheLinkScale:
    @pytest.mark.parametrize("method", ["offset", "hybrid"])
    @pytest.mark.parametrize("level", [-1.5, 0.8])
    def test_a_change_of_level_is_recovered(self, loss, method, level):
        offsets, slopes = learned_offsets(loss, method, offsets=[level] * 4)
        np.testing.assert_allclose(offsets, level, atol=0.15)
        np.testing.assert_allclose(slopes, 0, atol=0.03)

    def test_the_hybrid_recovers_group_offsets_though_the_shares_are_reversed(self, loss):
        wanted = [0.5, -0.5, 0, 0.5]
        offsets, slopes = learned_offsets(
            loss, "hybrid", offsets=wanted, shares=(0.1, 0.2, 0.3, 0.4)
        )
        np.testing.assert_allclose(offsets, wanted, atol=0.12)
        np.testing.assert_allclose(slopes, 0, atol=0.03)

    def test_the_hybrid_leaves_a_right_model_alone_when_covariates_move(self, loss):
        offsets, slopes = learned_offsets(loss, "hybrid", move=0.7)
        np.testing.assert_allclose([*offsets, *slopes], 0, atol=0.1)


def test_the_hybrid_allows_for_a_model_that_bends():
    class Square(nn.Module):
        def forward(self, x):
            return x**2

    def rows(move, seed):
        random = np.random.default_rng(seed)
        x = random.normal(move, 1, (30_000, 1))
        return x, x[:, 0] ** 2 + random.normal(size=len(x)), ["all"] * len(x), {"x": x[:, 0]}

    adapter = SummaryAdapter(nn.Sequential(Square(), nn.Linear(1, 1)).double()).fit(*rows(0, 0))
    table = Summaries.from_rows(*rows(1, 1)[1:])
    assert change(adapter, table, "offset")[0, 0] > 0.9  # It takes the bend for a change of level.
    assert np.abs(change(adapter, table, "hybrid")).max() < 0.15


def test_the_hybrid_stays_bounded_where_a_group_has_no_source_events():
    x, y, groups, covariates = world(1000, "logistic", 0, offsets=(-3, -3, -3, -30))
    adapter = SummaryAdapter(nn.Linear(6, 1).double(), "logistic").fit(x, y, groups, covariates)
    table = Summaries.from_rows(*world(800, "logistic", 1, offsets=(-3, -3, -3, -1))[1:])
    assert np.abs(change(adapter, table, "hybrid")).max() < 6


def test_what_they_cannot_do_is_refused():
    source, target = draw(300), draw(100, shift=0.3)
    no_outcome = Summaries.from_rows(None, target.groups, target.covariates)
    with pytest.raises(ValueError, match="needs the outcome's mean"):
        source.fit().adapt(no_outcome, "offset")
    assert np.isfinite(change(source.fit(), no_outcome, "hybrid")).all()
    with pytest.raises(ValueError, match="no intervals.*method='sage'"):
        source.fit().adapt(target.table(), "offset").confint()
    own_loss = source.fit(loss=lambda outputs, y: (outputs - y).square().sum(1))
    for method in ("offset", "hybrid"):
        with pytest.raises(ValueError, match="need a built-in loss.*method='sage'"):
            own_loss.adapt(target.table(), method)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "softmax"])
@pytest.mark.parametrize("kind", ["outcome only", "overall", "unknown cells", "overlapping"])
def test_every_kind_of_table_gives_the_level(loss, kind):
    source, target = world(10_000, loss, 0), world(10_000, loss, 1, offsets=[0.6] * 4)
    if kind == "overlapping":
        source, target = (
            (x, y, pd.get_dummies(groups).assign(high=x[:, 0] > 0, low=x[:, 0] <= 0), covariates)
            for x, y, groups, covariates in (source, target)
        )
    table = Summaries.from_rows(*target[1:3], None if kind == "outcome only" else target[3])
    frame = table.to_frame()
    if kind == "overall":
        overall = Summaries.from_rows(target[1], ["all"] * 10_000, target[3]).to_frame()
        table = Summaries.read(overall.assign(group="Total"))
    elif kind == "unknown cells":
        frame.iloc[0, 2:], frame.loc[1, "a_mean"] = np.nan, np.nan
        table = Summaries.read(frame)
    adapter = SummaryAdapter(nn.Linear(6, 3 if loss == "softmax" else 1).double(), loss).fit(
        *source
    )
    step = change(adapter, table, "hybrid")
    step = step[0] - step[1:].mean(0) if loss == "softmax" else step[0]
    # Without the inputs' means, up to a quarter of the gap is put down to them.
    least = 0.4 if kind == "outcome only" else 0.5
    assert least < (step[0] + target[0] @ step[1:]).mean() < 0.7
    np.testing.assert_allclose(step[1:3], 0, atol=0.05)


def test_the_hybrid_recovers_offsets_in_overlapping_groups():
    def rows(seed, effects):
        random = np.random.default_rng(seed)
        old = random.random(20_000) < 0.4
        smokes = random.random(20_000) < np.where(old, 0.2, 0.5)
        x = np.column_stack([old, smokes]).astype(float)
        groups = pd.DataFrame({"old": old, "young": ~old, "smokes": smokes, "never": ~smokes})
        return x, x @ np.add([1, 2], effects) + random.normal(size=len(x)), groups

    adapter = SummaryAdapter(nn.Linear(2, 1).double()).fit(*rows(0, 0))
    table = Summaries.from_rows(*rows(1, [0.5, 0])[1:])
    np.testing.assert_allclose(change(adapter, table, "hybrid"), [[0, 0.5, 0]], atol=0.06)


def test_groups_that_the_head_cannot_tell_apart_leave_its_slopes_alone():
    x, *rest = world(30_000, "squared", 0)
    adapter = SummaryAdapter(nn.Linear(2, 1).double()).fit(x[:, :2], *rest)
    table = Summaries.from_rows(*world(30_000, "squared", 1, offsets=(0.5, -0.5, 0, 0.5))[1:])
    np.testing.assert_allclose(change(adapter, table, "hybrid"), [[0.1, 0, 0]], atol=0.04)


@pytest.mark.parametrize("growth", [0.3, 3])
def test_a_count_that_grows_with_its_exposure_is_left_alone(growth):
    class Log(nn.Module):
        def forward(self, x):
            return x.log()

    def rows(scale, seed):
        random = np.random.default_rng(seed)
        x = random.gamma(2, scale, (5000, 1))
        return x, 1.0 * random.poisson(x[:, 0]), ["all"] * len(x), {"exposure": x[:, 0]}

    model = nn.Sequential(Log(), nn.Linear(1, 1)).double()
    adapter = SummaryAdapter(model, "poisson").fit(*rows(1, 0))
    assert np.abs(change(adapter, Summaries.from_rows(*rows(growth, 1)[1:]), "hybrid")).max() < 0.05


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.slow
def test_the_hybrids_intervals_cover_when_the_level_the_groups_and_at_times_a_slope_move(loss):
    covered = []
    for seed in range(60):
        offsets = 0.4 + 0.3 * np.random.default_rng(seed).normal(size=4)
        turn = (seed % 3 == 0) * 0.3 * np.random.default_rng([1, seed]).normal()
        x, *target = world(500, loss, 2 * seed + 1, offsets, turn=turn)
        adapter = SummaryAdapter(nn.Linear(6, 1).double(), loss).fit(*world(2000, loss, 2 * seed))
        found = adapter.adapt(Summaries.from_rows(*target), "hybrid").predict_interval(x[:40])
        truth = x[:40] @ np.r_[0.5 + turn, -0.3, 0.2 * np.arange(4) + offsets] - 0.5
        truth = expit(truth) if loss == "logistic" else truth
        covered.append((found["lower"] <= truth) & (truth <= found["upper"]))
    assert 0.90 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_the_hybrid_recovers_offsets_in_groups_of_very_different_rates(loss):
    before, wanted = np.array([-2.5, -1.5, 0, 0.7]), np.array([0.6, 0.3, 0.3, -0.2])
    adapter = SummaryAdapter(nn.Linear(6, 1).double(), loss).fit(*world(60_000, loss, 0, before))
    table = Summaries.from_rows(*world(60_000, loss, 1, before + wanted)[1:])
    step = change(adapter, table, "hybrid")[0]
    # All groups share one conversion to log odds, which overstates a rare group's by a sixth.
    np.testing.assert_allclose(step[0] + step[3:], wanted, atol=0.06, rtol=0.17)


def test_an_impossible_share_of_events_is_left_out():
    adapter = draw(500, "logistic").fit(loss="logistic")
    frame = draw(200, "logistic").table().to_frame().eval("y_mean = 100 * y_mean")
    result = adapter.adapt(Summaries.read(frame), "hybrid")
    assert "It was left out, not applied" in result.warnings[0]
    without = adapter.adapt(Summaries.read(frame.filter(regex="^(?!y_)")), "hybrid")
    np.testing.assert_allclose(head_of(result.model), head_of(without.model))


@pytest.mark.parametrize("method", ["sage", "hybrid"])
@pytest.mark.parametrize("kind", ["squared", "counts", "spread counts", "costs"])
def test_intervals_for_single_outcomes_hold_them(kind, method):
    def rows(count, seed, level):
        x, y, groups, covariates = world(count, "squared", seed, [level] * 4)
        random = np.random.default_rng(seed + 10)
        mean = np.exp(2 + level + 0.5 * x[:, 0]) * random.gamma(2, 0.5, count) ** (kind != "counts")
        y = {"squared": y, "costs": 100 * mean}.get(kind, 1.0 * random.poisson(mean))
        return x, y, groups, covariates

    loss = "squared" if kind == "squared" else "poisson"
    adapter = SummaryAdapter(nn.Linear(6, 1).double(), loss).fit(*rows(5000, 0, 0))
    result = adapter.adapt(Summaries.from_rows(*rows(2000, 1, 0.2)[1:]), method)
    x, y, *_ = rows(5000, 2, 0.2)
    found = result.predict_interval(x, of="outcome")
    assert 0.93 < ((found["lower"] <= y) & (y <= found["upper"])).mean() < 0.98


def test_a_class_has_no_interval_for_its_outcome():
    source = draw(300, "logistic")
    with pytest.raises(ValueError, match="need loss='squared' or 'poisson'"):
        source.fit(loss="logistic").adapt(source.table()).predict_interval(source.x, of="outcome")
