"""`result.expected`, and the measures on test rows, against the outcomes themselves."""

import numpy as np
import pytest
import statsmodels.api as sm
import torch
from scipy.special import xlogy
from scipy.stats import nbinom
from sklearn.metrics import roc_auc_score

from sagenn.diagnostics.expected import count_deviance
from sagenn.estimators.refit.losses import LOSSES
from sagenn.runs.calibration import calibration_curve, measures
from sagenn.training.scores import score
from tests.estimators.test_target_rows import true_model, world

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("method", ["hybrid", "iid"])
def test_what_is_expected_comes_true(loss, method):
    model = true_model(loss)
    target, new = world(3000, loss, 1, 0.3, -0.6), world(40_000, loss, 2, 0.3, -0.6)
    result = world(8000, loss, 0).fit(model, loss).adapt(target.table(), method, **new.unlabelled)
    expected, y, losses = result.expected, torch.tensor(new.outcomes()), []
    first = " of y=0" if loss == "softmax" else ""
    for key, each in (("own", model), ("adapted", result.model)):
        outputs = each(torch.tensor(new.x))
        means = LOSSES[loss].mean(outputs)
        losses.append(float(score(loss, outputs, y)))
        assert expected[key]["loss"] == pytest.approx(losses[-1], rel=0.15)
        assert expected[key][f"mean{first}"] == pytest.approx(float(means[:, 0].mean()), rel=1e-9)
        assert expected[key][f"table's mean{first}"] == pytest.approx(
            target.outcomes()[:, 0].mean()
        )
        if LOSSES[loss].classifies:
            assert expected[key]["auc"] == pytest.approx(roc_auc_score(y, means), abs=0.015)
            brier = float((means - y).square().sum(1).mean())
            assert expected[key]["brier"] == pytest.approx(brier, rel=0.03)
    gains = expected["adapted"]
    assert gains["gain, lower"] < 1 - losses[1] / losses[0] < gains["gain, upper"]
    assert gains["gain"] == pytest.approx(1 - gains["loss"] / expected["own"]["loss"])
    assert f"a gain of {gains['gain']:.0%}" in str(result) or abs(gains["gain"]) < 0.005


@pytest.mark.parametrize("mean", [0.01, 0.7, 3, 200])
@pytest.mark.parametrize("extra", [1e-6, 0.2, 4])
def test_the_deviance_of_counts_is_their_sum(mean, extra):
    y = np.arange(100_000)
    chances = nbinom.pmf(y, 1 / extra, 1 / (1 + extra * mean))
    found = count_deviance(*torch.tensor([mean, extra], dtype=torch.float64))
    assert float(found) == pytest.approx(2 * chances @ (xlogy(y, y / mean) - y + mean), rel=1e-4)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_the_measures_agree_with_statsmodels(loss):
    rows = world(2000, loss, 0, level=0.8)
    outputs, y = 1.3 * true_model(loss)(torch.tensor(rows.x)).round(decimals=1) + 1, rows.outcomes()
    found = measures(loss, outputs, torch.tensor(y), ())
    family = {"squared": "Gaussian", "logistic": "Binomial", "poisson": "Poisson"}[loss]
    fit = sm.GLM(y, sm.add_constant(outputs.numpy()), getattr(sm.families, family)()).fit()
    assert found["calibration slope"] == pytest.approx(fit.params[1], rel=1e-6)
    means = LOSSES[loss].mean(outputs)
    assert found["observed / expected"] == pytest.approx(y.mean() / float(means.mean()))
    assert found.get("AUC") == (
        pytest.approx(roc_auc_score(y, means)) if loss == "logistic" else None
    )
    curve = calibration_curve(loss, outputs, torch.tensor(y))
    assert len(curve) == 10 and curve["observed"].mean() == pytest.approx(
        y.mean(), rel=0.1, abs=0.1
    )


def test_test_rows_of_one_class_have_no_slope_and_no_auc():
    found = measures("logistic", torch.randn(30, 1).double(), torch.zeros(30, 1).double(), ())
    assert np.isnan([found["calibration slope"], found["AUC"]]).all()
