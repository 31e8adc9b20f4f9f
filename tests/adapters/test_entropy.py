import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from sagenn import Summaries, entropy_weights
from tests import dense
from tests.samples import draw, head_of


def slow_weights(z, mean):
    kept = dense.independent_columns(z)
    z = (z - mean)[:, kept]

    def hessian(multipliers):
        weights = softmax(z @ multipliers)
        return (weights * z.T) @ z - np.outer(weights @ z, weights @ z)

    found = minimize(
        lambda multipliers: logsumexp(z @ multipliers),
        np.zeros(len(kept)),
        jac=lambda multipliers: softmax(z @ multipliers) @ z,
        hess=hessian,
        method="trust-exact",
        options={"gtol": 1e-11},
    )
    return softmax(z @ found.x)


@pytest.mark.parametrize("variances", [False, True])
@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
def test_weights_agree_with_a_dense_solver(grouping, variances):
    source, target = draw(1500, grouping=grouping), draw(600, shift=0.2, grouping=grouping)
    weights = entropy_weights(target.table(variances), *source.rows, variances=variances)
    z, mean = source.z(variances), target.z(variances).mean(0)
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weights @ z, mean, atol=1e-8)
    np.testing.assert_allclose(weights, slow_weights(z, mean), rtol=1e-5)


def test_unknown_cells_are_not_balanced_but_overall_means_are():
    source, target = draw(1500), draw(600, shift=0.2)
    frame = target.table().to_frame()
    frame.loc[1:2, "a_mean"] = np.nan
    known = ~np.isin(np.arange(20), [6, 11])
    z, mean = source.z()[:, known], target.z().mean(0)[known]
    np.testing.assert_allclose(
        entropy_weights(Summaries.read(frame), *source.rows), slow_weights(z, mean), rtol=1e-5
    )
    frame.loc[4, ["group", "n", "a_mean"]] = "Total", 600, target.x[:, 0].mean()
    weights = entropy_weights(Summaries.read(frame), *source.rows)
    assert weights @ source.x[:, 0] == pytest.approx(target.x[:, 0].mean())


def test_an_empty_target_group_gets_no_weight_and_the_predictor_is_weighted_least_squares():
    source, target = draw(1500), draw(600, shift=0.2)
    weights = entropy_weights(target.take(target.groups != "NA").table(), *source.rows)
    assert not weights[source.groups == "NA"].any()
    design = np.column_stack([np.ones(1500), source.x]) * np.sqrt(weights)[:, None]
    expected = np.linalg.lstsq(design, source.y * np.sqrt(weights), rcond=None)[0]
    np.testing.assert_allclose(head_of(source.fit(sample_weight=weights).source_model)[0], expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_impossible_balance_is_refused_and_a_penalty_gets_near():
    source, target = draw(2000), draw(80, shift=0.3)
    source, target = (s.but(groups=np.arange(len(s.y)) % 100) for s in (source, target))
    with pytest.raises(ValueError, match=r"Exact balance is impossible.*penalty=0\.1"):
        entropy_weights(target.table(), *source.rows)
    misses = [
        abs(
            entropy_weights(target.table(), *source.rows, penalty=penalty) @ source.y
            - target.y.mean()
        )
        for penalty in (100, 1, 0.1)
    ]
    assert misses[0] > misses[1] > misses[2]


def test_a_penalty_goes_about_the_stated_share_of_the_way():
    source, target = draw(4000), draw(4000, shift=0.1, seed=1)
    weights = entropy_weights(target.table(), *source.rows, penalty=1)
    moved = (weights @ source.y - source.y.mean()) / (target.y.mean() - source.y.mean())
    assert moved == pytest.approx(0.5, abs=0.03)


def test_a_covariate_that_cannot_move_is_not_passed_over():
    source, target = draw(500), draw(500, seed=1)
    source.covariates.loc[source.groups == "NA", "c"] = 0.0
    with pytest.raises(ValueError, match=r"impossible.*'NA'"):
        entropy_weights(target.table(), *source.rows)


def test_a_penalty_has_a_solution_even_far_outside_the_source():
    source, target = draw(500), draw(200)
    with pytest.warns(UserWarning, match="outside the source's range"):
        weights = entropy_weights(target.but(y=target.y + 7).table(), *source.rows, penalty=0.1)
    assert weights @ source.y > source.y.mean() + source.y.std()
