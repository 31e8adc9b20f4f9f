import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sagenn import ShiftDiagnostics, Summaries
from tests import dense
from tests.samples import draw

SOURCE, TARGET = draw(2000), draw(600, seed=1)


def test_differences_are_the_papers_with_or_without_a_model():
    target = draw(600, shift=0.3)
    z, mean = SOURCE.z(), target.z().mean(0)
    expected = dense.sage(SOURCE.x, SOURCE.outcomes(), z, mean, 600)
    alone = ShiftDiagnostics.from_summaries(target.table(), *SOURCE.rows)
    assert len(alone.z) == expected.rank
    assert np.mean(alone.z**2) == pytest.approx(1 + expected.shift_variance / (1 / 2000 + 1 / 600))
    np.testing.assert_allclose(SOURCE.fit().adapt(target.table()).diagnostics.z, alone.z)


def test_two_sets_of_rows_give_the_mahalanobis_distance():
    source, target = SOURCE.covariates, draw(600, shift=0.3).covariates
    difference = target.mean() - source.mean()
    expected = difference @ np.linalg.solve(source.cov(ddof=0), difference) / (1 / 2000 + 1 / 600)
    assert np.sum(ShiftDiagnostics.from_rows(source, target).z ** 2) == pytest.approx(expected)


def test_the_plot_has_the_points_and_both_lines():
    diagnostics = ShiftDiagnostics.from_summaries(draw(600, shift=0.3).table(), *SOURCE.rows)
    ax = diagnostics.plot(Figure().subplots())
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], np.sort(diagnostics.z))
    slopes = [line.get_ydata()[1] / line.get_xdata()[1] for line in ax.lines]
    assert slopes == pytest.approx([1, diagnostics.inflation])


def test_the_largest_mover_is_found():
    target = TARGET.but(y=TARGET.y + (TARGET.groups == "NA"))
    first = ShiftDiagnostics.from_summaries(target.table(), *SOURCE.rows).movers.iloc[0]
    assert (first["group"], first["variable"]) == ("NA", "y")
    means = [sample.y[sample.groups == "NA"].mean() for sample in (SOURCE, target)]
    assert [first["source"], first["target"]] == pytest.approx(means)


@pytest.mark.filterwarnings("error")
def test_an_ordinary_shift_raises_no_doubt():
    result = SOURCE.fit().adapt(draw(600, shift=0.3).table())
    assert result.warnings == result.notes == []


def test_a_far_more_common_group_brings_the_hybrid_up():
    table = TARGET.take((TARGET.groups == "Zürich") | (np.arange(600) < 60)).table()
    with pytest.warns(UserWarning, match="'Zürich' is far more common"):
        assert "method='hybrid' is recommended" in str(SOURCE.fit().adapt(table))
    assert "recommended" not in str(SOURCE.fit().adapt(table, "hybrid"))


def test_a_step_that_sails_past_the_mean_is_pointed_out():
    def bent(sample, move, level):
        x = sample.x + np.array([move, 0, 0])
        return sample.but(
            x=x, y=x[:, 0] ** 2 + sample.y + level, covariates=pd.DataFrame(x, columns=list("abc"))
        )

    with pytest.warns(UserWarning, match="overshoots"):
        bent(SOURCE, 0, 0).fit().adapt(bent(TARGET, 2, 0).table())


@pytest.mark.parametrize(
    ("source_scale", "table_scale", "message"),
    [(1, 100, "unit mismatch"), (100, 1, "unit mismatch"), (1, 3, "outside the source's range")],
)
def test_suspect_means(source_scale, table_scale, message):
    source = SOURCE.but(covariates=SOURCE.covariates * [1, 1, source_scale])
    frame = TARGET.table().to_frame()
    frame["c_mean"] *= table_scale
    with pytest.warns(UserWarning) as caught:
        result = source.fit().adapt(Summaries.read(frame))
    assert any(message in str(w.message) and str(w.message) in str(result) for w in caught)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_large_rise_on_a_log_scale_overshoots(loss):
    source = SOURCE.but(y=1.0 * (np.arange(2000) % 50 == 0))
    with pytest.warns(UserWarning, match="overshoots"):
        source.fit(loss=loss).adapt(TARGET.but(y=1.0 * (np.arange(600) % 5 == 0)).table())


def test_rounding_between_nearly_redundant_variables_is_pointed_out():
    source, target = (
        s.but(covariates=s.covariates.eval("total = a + b").round(2)) for s in (SOURCE, TARGET)
    )
    assert not source.fit().adapt(target.table()).warnings
    with pytest.warns(UserWarning, match="Rounding in the table"):
        source.fit().adapt(Summaries.read(target.table().to_frame().round({"total_mean": 1})))
