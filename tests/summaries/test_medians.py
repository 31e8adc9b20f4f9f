"""Medians are set against the source's own quantiles."""

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from sagenn import Summaries, SummaryAdapter
from sagenn.estimators.moments.quantiles import SCORES
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.summaries.match import match
from sagenn.summaries.public import table_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHAPES = {
    "normal": lambda z: 50 + 10 * z,
    "lognormal": lambda z: np.exp(8 + 0.8 * z),
    "left-skewed": lambda z: 100 - np.exp(1 + 0.5 * -z),
    "days": lambda z: np.ceil(np.exp(2.5 + 0.7 * z)),
}


def fitted(x, groups=None, **options):
    y = np.random.default_rng(1).normal(size=len(x))
    return SummaryAdapter(nn.Linear(1, 1).double()).fit(x[:, None], y, groups, {"x": x}, **options)


def quartile_table(by_group, statistics=("q1", "median", "q3")):
    levels = {"q1": 0.25, "median": 0.5, "q3": 0.75}
    lines = [
        {"group": group, "n": len(x)} | {f"x_{s}": np.quantile(x, levels[s]) for s in statistics}
        for group, x in by_group.items()
    ]
    return Summaries.read(pd.DataFrame(lines))


def estimated_moves(adapter, table):
    """How far the mean of x is taken to have moved in each group; NaN where it is unknown."""
    state = adapter._fitted().fitted
    target, _ = match(table_of(table), state.schema, state.source.groups, state.quantiles)
    return target.terms[:, 1].where(target.known.terms[:, 1], torch.nan).numpy()


@pytest.mark.parametrize("overlapping", [False, True])
def test_the_quantiles_are_numpys(overlapping):
    random = np.random.default_rng(0)
    x, weights, inside = (
        random.lognormal(size=3000),
        random.integers(1, 4, 3000),
        random.random(3000) < 0.3,
    )
    groups = pd.DataFrame({"a": inside, "b": ~inside | (overlapping & (x > 1))})
    found = fitted(x, groups, sample_weight=weights)._fitted().fitted.quantiles[:, 1]
    for quantiles, rows in zip(found, [groups["a"], groups["b"], x > 0], strict=True):
        repeated = np.repeat(x[rows], weights[rows])
        expected = np.quantile(repeated, torch.special.ndtr(SCORES) + 1e-10, method="inverted_cdf")
        np.testing.assert_allclose(quantiles, expected, rtol=0.005, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("statistics", [("median",), ("q1", "median", "q3")])
def test_the_mean_is_recovered_in_each_group(shape, statistics):
    random, form = np.random.default_rng(0), SHAPES[shape]
    source = {"a": form(random.normal(0, 1, 20_000)), "b": form(random.normal(1, 1, 20_000))}
    target = {"a": form(random.normal(0.6, 1, 20_000)), "b": source["b"]}
    adapter = fitted(np.concatenate([*source.values()]), np.repeat(["a", "b"], 20_000))
    moved, unmoved = estimated_moves(adapter, quartile_table(target, statistics))
    assert moved == pytest.approx(target["a"].mean() - source["a"].mean(), rel=0.15)
    assert abs(unmoved) < 0.01 * source["b"].std()


def test_no_answer_depends_on_units_or_order():
    random = np.random.default_rng(0)
    x, target = random.lognormal(size=2000), random.lognormal(0.4, 1.2, 300)
    moves = [
        estimated_moves(
            fitted(scale * rows + origin), quartile_table({"all rows": scale * target + origin})
        )
        / scale
        for rows, scale, origin in ((x, 1, 0), (x[::-1], 1e4, -7e5))
    ]
    np.testing.assert_allclose(*moves, rtol=1e-6)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (np.arange(1000.0), 1e4 + np.arange(100.0), "beyond the edge.*units"),
        (1.0 * (np.arange(1000) > 900), np.zeros(100), "too few different values"),
    ],
)
def test_medians_that_say_nothing_are_left_out(source, target, message):
    table = quartile_table({"a": target, "b": target})
    adapter = fitted(source, ["a", "b"] * 500)
    assert np.isnan(estimated_moves(adapter, table)).all()
    with pytest.warns(UserWarning, match=f"Left out the median of 'x'.*{message}"):
        adapter.adapt(table)


def test_medians_survive_saving_and_older_adapters_say_what_they_lack():
    random = np.random.default_rng(0)
    adapter = fitted(random.lognormal(size=500), ["a", "b"] * 250)
    table = quartile_table({"a": random.lognormal(0.5, 1, 80), "b": random.lognormal(size=60)})
    adapter.save("adapter.pt")
    table.write("table.csv")
    again = SummaryAdapter.load("adapter.pt", adapter.source_model)
    moves = estimated_moves(again, Summaries.read("table.csv"))
    np.testing.assert_array_equal(moves, estimated_moves(adapter, table))
    contents = load_tensors("adapter.pt", "sagenn adapter", 3)
    save_tensors("adapter.pt", "sagenn adapter", 2, contents | {"quantiles": None})
    again = SummaryAdapter.load("adapter.pt", adapter.source_model)
    assert "Fit it again" in again.adapt(table).warnings[1]
