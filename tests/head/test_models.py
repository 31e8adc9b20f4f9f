"""Models that sagenn has never seen."""

import copy
import types
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader, IterableDataset

from sagenn import SummaryAdapter
from tests.samples import assert_same_result, draw, head_of, linear, mlp

SOURCE, TABLE = draw(400), draw(150, shift=0.2).table()
X = torch.tensor(SOURCE.x)


class Net(nn.Module):
    """`mlp`, with its head declared first, a layer never used, and any ending."""

    def __init__(self, ending=lambda out, hidden: out, outputs=1):
        super().__init__()
        plain = mlp(outputs)
        self.head, self.unused, self.body, self.ending = (
            plain[-1],
            nn.Linear(5, 1),
            plain[:-1],
            ending,
        )

    def forward(self, x):
        hidden = self.body(x)
        return self.ending(self.head(hidden), hidden)


class TwoInputs(Net):
    def forward(self, numbers, flag):
        assert flag.dtype == torch.long
        return super().forward(torch.column_stack([numbers, flag]))


def assert_like_plain(adapter, loss="squared", outputs=1, table=TABLE, source=SOURCE):
    expected = source.fit(mlp(outputs), loss).adapt(table).confint()
    np.testing.assert_allclose(adapter.adapt(table).confint(), expected, atol=1e-7)


@pytest.mark.parametrize(
    "ending",
    [
        lambda out, hidden: out,
        lambda out, hidden: out.squeeze(-1),
        lambda out, hidden: (hidden, out),
        lambda out, hidden: {"embedding": hidden, "prediction": out, "name": "x"},
        lambda out, hidden: types.SimpleNamespace(logits=out),
    ],
)
def test_forms_of_output(ending):
    assert_like_plain(SOURCE.fit(Net(ending)))


def test_forms_of_input_and_outcome():
    numbers, flag = X[:, :2], SOURCE.x[:, 2].astype(int)
    for inputs in ((numbers, flag), {"flag": flag, "numbers": numbers}):
        assert_like_plain(SummaryAdapter(TwoInputs()).fit(inputs, *SOURCE.rows))
    frame = pd.DataFrame(SOURCE.x).astype({2: bool})
    for inputs, y in (
        (frame, SOURCE.y[:, None]),
        (X, torch.tensor(SOURCE.y)),
        (SOURCE.x, pd.Series(SOURCE.y)),
    ):
        assert_like_plain(
            SummaryAdapter(mlp()).fit(inputs, y, list(SOURCE.groups), SOURCE.covariates)
        )


def test_nested_inputs_and_plain_arguments():
    class Nested(Net):
        def forward(self, batch, mask, scale):
            assert mask is None
            return super().forward(scale * batch["x"])

    assert_like_plain(SummaryAdapter(Nested()).fit(({"x": X}, None, 1), *SOURCE.rows))


def test_an_encoder_that_rewrites_its_weights_still_loads():
    model = nn.Sequential(nn.Embedding(4, 3, max_norm=0.1), nn.Linear(3, 1))
    SOURCE.but(x=np.arange(400) % 4).fit(model).save("adapter.pt")
    adapted = SummaryAdapter.load("adapter.pt", model).adapt(TABLE).model
    assert torch.equal(adapted[0].weight, model[0].weight)


def test_a_random_encoder_is_pointed_out():
    model = Net()
    model.body.register_forward_hook(lambda *call: nn.functional.dropout(call[2]))
    with pytest.warns(UserWarning, match="random even in eval mode"):
        SOURCE.fit(model)


def test_integer_inputs_reach_a_float_model():
    whole = SOURCE.but(x=SOURCE.x.round().astype(int))
    assert_same_result(whole.fit().adapt(TABLE), whole.but(x=whole.x * 1.0).fit().adapt(TABLE))


@pytest.mark.parametrize(
    ("loss", "last"),
    [("logistic", nn.Sigmoid()), ("softmax", nn.Softmax(1)), ("softmax", nn.LogSoftmax(1))],
)
def test_a_trailing_inverse_link(loss, last):
    source, table, outputs = (
        draw(400, loss),
        draw(150, loss, 0.2).table(),
        3 if loss == "softmax" else 1,
    )
    model = nn.Sequential(*mlp(outputs), last)
    assert_like_plain(source.fit(model, loss), loss, outputs, table, source)
    with pytest.raises(ValueError, match=f"Use loss='{loss}'"):
        source.fit(model, "squared")


@pytest.mark.parametrize("wrap", ["compile", "part", "forward", "parallel"])
def test_wrappers(wrap):
    model = Net()
    if wrap == "part":
        model.body = torch.compile(model.body, backend="eager")
    elif wrap == "forward":
        model.forward = torch.compile(model.forward, backend="eager")
    else:
        model = (
            torch.compile(model, backend="eager") if wrap == "compile" else nn.DataParallel(model)
        )
    model(X)
    adapter = SOURCE.fit(model)
    assert_like_plain(adapter)
    assert type(adapter.source_model) is Net
    assert not torch.allclose(adapter.source_model(X), model(X))


@pytest.mark.parametrize(
    "context", [torch.inference_mode, torch.no_grad, lambda: torch.autocast("cpu")]
)
def test_calls_under_a_context(context):
    source, table = draw(400, "logistic"), draw(150, "logistic", 0.2).table()
    expected = source.fit(mlp().float(), "logistic").adapt(table, "hybrid")
    with context():
        made_inside = source.but(x=torch.tensor(source.x), y=torch.tensor(source.y))
        result = made_inside.fit(mlp().float(), "logistic").adapt(table, "hybrid")
        assert_same_result(result, expected)
    result.model(X.float()).sum().backward()


@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(torch.float32, 1e-4), (torch.float16, 0.03), (torch.bfloat16, 0.2)]
)
def test_low_precision(dtype, tolerance):
    adapted = SOURCE.fit(mlp().to(dtype)).adapt(TABLE).model
    assert {parameter.dtype for parameter in adapted.parameters()} == {dtype}
    expected = SOURCE.fit(mlp()).adapt(TABLE).model(X)
    assert (adapted(X.to(dtype)) - expected).abs().max() < tolerance


def test_the_copy_differs_only_in_its_head_and_the_original_not_at_all():
    shared = nn.Linear(3, 3)
    model = nn.Sequential(
        nn.ReLU(inplace=True), shared, nn.BatchNorm1d(3), shared, nn.Dropout(), nn.Linear(3, 1)
    )
    model.double().requires_grad_(False)[1].eval()
    before, inputs = copy.deepcopy(model), X.clone()
    adapter = SummaryAdapter(model).fit(inputs, *SOURCE.rows)
    with pytest.raises(ValueError, match="In batch 1: y has 1 NaN"):
        adapter.fit_batches([*SOURCE.batches(400), SOURCE.batches(1)[0] | {"y": [np.nan]}])
    adapted = adapter.adapt(TABLE).model

    assert torch.equal(inputs, X)
    for other, changed in ((model, set()), (adapted, {"5.weight", "5.bias"})):
        state = other.state_dict()
        assert {
            k for k, v in before.state_dict().items() if not torch.equal(v, state[k])
        } == changed
        assert [m.training for m in other.modules()] == [m.training for m in before.modules()]
        assert not any(m._forward_hooks or m._forward_pre_hooks for m in other.modules())
        assert not any(p.requires_grad for p in other.parameters())
    assert_same_result(SOURCE.fit(before.eval()).adapt(TABLE), adapter.adapt(TABLE))


def test_later_training_of_the_original_does_not_reach_the_adapter():
    model = mlp()
    adapter = SOURCE.fit(model)
    model[0].weight.data.zero_()
    assert torch.equal(adapter.adapt(TABLE).model(X), SOURCE.fit(mlp()).adapt(TABLE).model(X))


def test_shuffled_and_lengthless_loaders():
    rows = [
        {"inputs": x, "y": y, "groups": group, "covariates": dict(zip("abc", x, strict=True))}
        for x, y, group in zip(SOURCE.x, SOURCE.y, SOURCE.groups, strict=True)
    ]

    class Stream(IterableDataset):
        def __iter__(self):
            return iter(rows)

    for loader in (DataLoader(rows, 57, shuffle=True), DataLoader(Stream(), 133)):
        assert_like_plain(SummaryAdapter(Net(lambda out, _: out.squeeze())).fit_batches(loader))


class TwoHeads(Net):
    def forward(self, x):
        return self.head(self.body(x)), self.unused.double()(self.body(x))


def test_several_heads_must_be_told_apart():
    model = TwoHeads()
    with pytest.raises(ValueError, match="several Linear layers.*head='head'"):
        SOURCE.fit(model)
    for head in ("head", model.head):
        assert_like_plain(SummaryAdapter(model, head=head).fit(SOURCE.x, *SOURCE.rows))
    with pytest.raises(ValueError, match="Did you mean 'head'"):
        SummaryAdapter(model, head="haed")
    with pytest.raises(ValueError, match="not the output of its Linear layer 'body.0'"):
        SummaryAdapter(model, head="body.0").fit(SOURCE.x, *SOURCE.rows)


def test_a_returned_linear_embedding_is_not_taken_for_the_head():
    model = Net(lambda out, hidden: (hidden, out))
    model.body = model.body[:-1]
    assert SOURCE.fit(model)._fitted().head.name == "head"


def tied():
    first, head = nn.Linear(3, 3), nn.Linear(3, 3)
    head.weight = first.weight
    return nn.Sequential(first, nn.Tanh(), head)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: Net(lambda out, _: out.exp()), "exp follows it"),
        (
            lambda: Net(lambda out, hidden: out * hidden[:, :1]),
            "row to row.*PredictionAdapter",
        ),
        (lambda: Net(lambda out, _: out.clamp(min=-50)), "changes it afterwards"),
        (lambda: nn.Sequential(nn.Unflatten(1, (3, 1)), nn.Linear(1, 1)), "per token"),
        (lambda: nn.Sequential(*[nn.Linear(3, 3)] * 2), "is shared"),
        (tied, "is shared"),
        (lambda: nn.utils.parametrizations.weight_norm(nn.Linear(3, 1)), "not a plain nn.Linear"),
        (nn.Identity, "no nn.Linear"),
        (lambda: nn.Linear(4, 1), "failed on a batch"),
    ],
)
def test_models_that_cannot_be_adapted_are_refused(model, reason):
    with pytest.raises(ValueError, match=reason):
        SOURCE.fit(model())


def test_dead_duplicate_and_rare_units():
    model = nn.Sequential(nn.Linear(3, 5), nn.ReLU(), nn.Linear(5, 1)).double()
    model[0].weight.data = torch.eye(3).double()[[0, 0, 1, 1, 1]]
    model[0].bias.data = torch.tensor([0, 0, 0, -99, -np.sort(SOURCE.x[:, 1])[-3]])
    result = SOURCE.fit(model).adapt(TABLE)
    weights = head_of(result.model)[0, 1:]
    assert weights[0] == pytest.approx(weights[1]) and not weights[3:].any()
    assert "Left out 1 hidden unit" in str(result)
    kept = SummaryAdapter(model, min_active=0).fit(SOURCE.x, *SOURCE.rows).adapt(TABLE)
    assert head_of(kept.model)[0, -1] != 0 and not kept.notes


def test_a_rare_input_of_a_linear_model_stays():
    rare = SOURCE.but(x=np.column_stack([SOURCE.x[:, :2], np.arange(400) < 2]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert head_of(rare.fit(linear()).source_model)[0, -1] != 0
