"""The hybrid's fast algebra against plain versions that use every hypothesis and every row."""

import itertools

import numpy as np
import pytest
import torch
from scipy.special import softmax
from scipy.stats import multivariate_normal

from sagenn.estimators.hybrid.constants import GROUPS, LEVEL, SLOPES
from sagenn.estimators.hybrid.posterior import Posterior
from sagenn.methods import Problem
from sagenn.summaries.public import table_of
from tests.samples import LABELS, draw, features_of, mlp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def dense_posterior(gaps, design, members, noise, shared):
    """The mean and covariance of (level, slopes, effects), by a normal for each hypothesis."""
    whole = np.column_stack([np.ones(len(gaps)), design, members])
    evidence, means, squares = [], [], []
    for slopes in SLOPES:
        allowed = [
            (g, v) for g, v in itertools.product(GROUPS, LEVEL) if slopes <= min(3.1 * v, 10.1 * g)
        ]
        total = sum(GROUPS[g] * LEVEL[v] for g, v in allowed)
        for groups, level in allowed:
            prior = np.r_[level, [slopes] * design.shape[1], [groups] * members.shape[1]]
            covariance = whole * prior @ whole.T + np.diag(noise) + shared
            chance = SLOPES[slopes] * GROUPS[groups] * LEVEL[level] / total
            evidence.append(np.log(chance) + multivariate_normal.logpdf(gaps, cov=covariance))
            gain = np.linalg.solve(covariance, whole * prior).T
            means.append(gain @ gaps)
            squares.append(np.diag(prior) - gain @ (whole * prior) + np.outer(*means[-1:] * 2))
    mean = softmax(evidence) @ means
    return mean, np.tensordot(softmax(evidence), squares, 1) - np.outer(mean, mean)


@pytest.mark.parametrize("overlapping", [False, True])
@pytest.mark.parametrize(("cells", "slopes"), [(3, 6), (12, 4)])
def test_the_posterior(overlapping, cells, slopes):
    random = np.random.default_rng(cells)
    design, noise = random.normal(size=(cells, slopes)), random.uniform(0.01, 0.1, cells)
    gaps = 0.4 + design @ random.normal(0, 0.2, slopes) + random.normal(0, 0.2, cells)
    members, known = np.eye(cells) + 0.3 * overlapping * random.random((cells, cells)), noise > 0.02
    found = Posterior(
        *(torch.tensor(part)[None] for part in (gaps, np.where(known, noise, np.inf), design)),
        torch.tensor(members) if overlapping else None,
        torch.tensor([0.02], dtype=torch.float64),
        coupling=None,
    )
    mean, covariance = dense_posterior(
        gaps[known], design[known], members[known], noise[known], 0.02
    )
    np.testing.assert_allclose(np.r_[found.line[0], found.effects[0]], mean, atol=1e-8)
    of_line, of_effects, alone = (part[0].numpy() for part in found.spread())
    factor, alone = np.vstack([of_line, of_effects]), np.r_[np.zeros(1 + slopes), alone]
    np.testing.assert_allclose(factor @ factor.T + np.diag(alone), covariance, atol=1e-8)


def test_the_heads_inputs_are_carried_to_the_target_by_a_regression_on_the_rows():
    source, target, model = draw(900), draw(300, shift=0.4), mlp()
    fitted = source.fit(model)._fitted().fitted
    moves = Problem(fitted, table_of(target.table())).hybrid.setting.moves
    coordinates = fitted.source.basis.coordinates(
        torch.tensor(features_of(model, source.x))
    ).numpy()

    def design(sample):
        return np.column_stack([sample.groups[:, None] == LABELS, sample.x])

    predicted = design(target) @ np.linalg.lstsq(design(source), coordinates[:, 1:], rcond=None)[0]
    expected = [predicted[target.groups == label].mean(0) for label in LABELS] + [predicted.mean(0)]
    np.testing.assert_allclose(moves.places[:, 0, 1:], expected, atol=1e-8)


def test_the_models_bend_is_a_third_moment_of_the_rows():
    source = draw(900, "logistic")
    adapter = source.fit(mlp(), "logistic")
    predicted = adapter.source_model(torch.tensor(source.x)).sigmoid().detach().numpy()[:, 0]
    members = 1.0 * (source.groups[:, None] == LABELS)
    centred = source.x - members @ np.linalg.lstsq(members, source.x, rcond=None)[0]
    design = np.column_stack([members, source.x])
    errors = predicted - design @ np.linalg.lstsq(design, predicted, rcond=None)[0]
    found = adapter._fitted().fitted.source.predictions.curvature[0]
    np.testing.assert_allclose(found, centred.T * errors @ centred / 900, atol=1e-10)
