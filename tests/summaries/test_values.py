"""`Summaries.from_values`."""

import numpy as np
import pandas as pd
import pytest

from sagenn import Summaries
from tests.samples import assert_same_result, draw, linear

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    "outcome", [0.25, "0.25", "25%", "100/400", "100 of 400", np.float32(0.25)]
)
@pytest.mark.parametrize("method", ["sage", "hybrid"])
def test_it_is_the_table_of_such_rows(outcome, method):
    adapter = draw(600, "logistic").fit(loss="logistic")
    rows = Summaries.from_rows(np.arange(400) < 100, covariates={"a": np.full(400, 0.2)})
    typed = Summaries.from_values(400, outcome, {"A": 0.2})
    assert_same_result(adapter.adapt(typed, method), adapter.adapt(rows, method))
    typed.write("table.csv")
    pd.testing.assert_frame_equal(Summaries.read("table.csv").to_frame(), typed.to_frame())


def test_a_text_outcome_says_which_label_it_counts():
    source = draw(600, "logistic")
    source = source.but(y=pd.Categorical(np.where(source.y, "well", "ill")))
    adapter = source.fit(loss="logistic")
    assert "the share of 'y=well'" in adapter.adapt(Summaries.from_values(400, 0.4)).warnings[-1]
    assert "the share of" not in str(
        adapter.adapt(Summaries.from_values(400, means={"y=well": 0.4}))
    )


@pytest.mark.parametrize(
    ("loss", "outcome", "message"),
    [
        ("logistic", 58, "a count as '58/412'"),
        ("logistic", 14.1, "Write a percentage as '14.1%'"),
        ("logistic", -0.1, "between 0 and 1"),
        ("poisson", -1, "not negative"),
    ],
)
def test_an_outcome_that_the_loss_rules_out(loss, outcome, message):
    with pytest.raises(ValueError, match=message):
        draw(300, loss).fit(loss=loss).adapt(Summaries.from_values(412, outcome))


def test_several_classes_go_by_name():
    adapter = draw(600, "softmax").fit(linear(3), "softmax")
    with pytest.raises(ValueError, match="has several.*among the means"):
        adapter.adapt(Summaries.from_values(400, 0.4))
    table = Summaries.from_values(400, means={"y=0": 0.5, "y=1": 0.25, "y=2": "100/400"})
    rows = Summaries.from_rows(np.repeat([0, 0, 1, 2], 100))
    assert_same_result(adapter.adapt(table, "hybrid"), adapter.adapt(rows, "hybrid"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, 0.2), "n is None"),
        ((0, 0.2), "n is 0"),
        ((400,), "size alone"),
        ((400, "412/58"), "not a count out of"),
        ((400, "58/5000"), "not a count out of"),
        ((400, "5/40"), "not a count out of"),
        ((400, "0,14"), "as a number"),
        ((400, "140%"), "between 0% and 100%"),
        ((400, 0.2, {"sex=F": 52}), "'52/400', or a percentage as '52%'"),
        ((400, float("nan")), "as a number"),
        ((400, True), "as a number"),
        ((400, 0.2, [61]), "a name"),
        ((400, 0.2, {"outcome": 0.2}), "twice"),
    ],
)
def test_bad_values(arguments, message):
    with pytest.raises(ValueError, match=message):
        Summaries.from_values(*arguments)
