"""The device code against the CPU: on a pretend GPU everywhere, and on a real one if there is."""

from contextlib import nullcontext

import numpy as np
import pytest
import torch
from torch import nn

from sagenn import SummaryAdapter
from tests.fitting.second_device import SecondDevice
from tests.samples import assert_same_result, draw, head_of, mlp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REAL = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}


@pytest.fixture(params=["pretend cuda", "pretend mps", "cuda", "mps"])
def device(request):
    """A device's name, and a context in which it exists."""
    pretend, _, name = request.param.rpartition(" ")
    if not pretend and not REAL[name]:
        pytest.skip(f"no {name} device")
    return name, SecondDevice(name) if pretend else nullcontext()


def test_the_pretend_device_has_a_real_ones_rules():
    with SecondDevice("mps") as second:
        there = torch.ones(3).to("mps")
        assert (2 * there)[1:].device.type == "mps" and there.cpu().device.type == "cpu"
        with pytest.raises(RuntimeError, match="two devices"):
            there + torch.ones(3)
        with pytest.raises(TypeError, match="float64"):
            there.double()
        assert float(there.sum()) == 3
    assert second.waits == {"upload": 1, "download": 1, "__float__": 1}


@pytest.mark.parametrize(
    ("loss", "grouping", "options"),
    [
        ("squared", "labels", {"cache_bytes": 0}),
        ("logistic", "overlapping", {}),
        ("softmax", "labels", {"max_features": 2}),
        ("softmax", "partial", {"cache_bytes": 0}),
        ("poisson", "labels", {}),
    ],
)
def test_a_device_gives_the_cpus_answer(device, loss, grouping, options):
    name, context = device
    source, target = draw(600, loss, grouping=grouping), draw(300, loss, 0.2, grouping=grouping)
    table, weights = target.table(variances=True), np.arange(600) % 3
    biased = target.take(target.x[:, 0] > 0)

    def adapted(model):
        adapter = SummaryAdapter(model, loss, **options)
        adapter.fit(source.x, *source.rows, sample_weight=weights, variances=True)
        adapter.save("adapter.pt")
        loaded = SummaryAdapter.load("adapter.pt", model)
        results = (
            adapter.adapt(table),
            adapter.adapt(table, "hybrid"),
            loaded.adapt(table, "hybrid"),
            loaded.adapt(table, "hybrid", **biased.unlabelled),
        )
        return adapter, results, [result.predict_interval(source.x[:9]) for result in results]

    model = mlp(3 if loss == "softmax" else 1).float()
    _, expected, expected_intervals = adapted(model)
    with context:
        adapter, results, intervals = adapted(model.to(name))
        assert adapter._fitted().fitted.source.theta.device.type == {"mps": "cpu"}.get(name, name)
        for result, wanted in zip(results, expected, strict=True):
            assert next(result.model.parameters()).device.type == name
            assert_same_result(result, wanted, 1e-3)
            assert "source" in str(result)
    for found, wanted in zip(intervals, expected_intervals, strict=True):
        np.testing.assert_allclose(found["upper"], wanted["upper"], rtol=1e-3)


def test_a_wrapped_head_and_a_loss_function_run_on_a_device(device):
    class Scaled(nn.Module):
        def __init__(self):
            super().__init__()
            self.net = mlp().float()

        def forward(self, x):
            return 3 * self.net(x) + x[:, :1]

    name, context = device
    source, table = draw(400), draw(200, shift=0.2).table()
    for model, loss in ((Scaled(), "squared"), (mlp().float(), nn.HuberLoss(delta=3.0))):
        expected = head_of(source.fit(model, loss).adapt(table).model)
        with context:
            found = head_of(source.fit(model.to(name), loss).adapt(table).model)
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("grouping", ["labels", "overlapping"])
@pytest.mark.parametrize("weight", [None, 0.5, 0.0])
def test_nothing_waits_for_the_gpu_between_batches(grouping, weight):
    def waits(size):
        batches = draw(1200, grouping=grouping).batches(size)
        for batch in batches if weight is not None else ():
            batch["sample_weight"] = np.resize([weight, 1, 2], size)
        with SecondDevice("cuda") as second:
            SummaryAdapter(mlp().to("cuda")).fit_batches(batches)
        return second.waits

    assert waits(30) == waits(300)
