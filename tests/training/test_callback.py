"""`FreezeAndRefit` on somebody else's LightningModule."""

import copy
import sys

import pytest
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    EMAWeightAveraging,
    ModelCheckpoint,
    StochasticWeightAveraging,
)
from lightning.pytorch.strategies import FSDPStrategy
from torch.utils.data import DataLoader, TensorDataset

from sagenn import FreezeAndRefit, SummaryAdapter
from tests.samples import LABELS, assert_same_result, draw, head_of, mlp

pytestmark = pytest.mark.filterwarnings("ignore")

SOURCE, TABLE = draw(301), draw(150, shift=0.2).table()
CODES = (SOURCE.groups[:, None] == LABELS).argmax(1)
ROWS = TensorDataset(*map(torch.tensor, (SOURCE.x, SOURCE.y, CODES)))
QUIET = {
    "logger": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "accelerator": "cpu",
}


class Theirs(LightningModule):
    """Its validation loss is best in the second epoch, by construction."""

    def __init__(self):
        super().__init__()
        self.net, self.history = mlp().float(), []

    def forward(self, x):
        return self.net(x.float())

    def training_step(self, batch):
        return (self(batch[0])[:, 0] - batch[1]).square().mean()

    def validation_step(self, batch):
        self.log("val", abs(self.current_epoch - 1.0))

    def on_train_epoch_end(self):
        self.history.append(copy.deepcopy(self.net))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def to_batch(batch):
    x, y, codes = batch
    return {
        "inputs": x,
        "y": y,
        "groups": LABELS[codes.numpy()],
        "covariates": dict(zip("abc", x.T, strict=True)),
    }


def train(module, *callbacks, resume=None, **options):
    trainer = Trainer(**{"max_epochs": 5} | QUIET | options, callbacks=list(callbacks))
    trainer.fit(module, DataLoader(ROWS, 50, shuffle=True), DataLoader(ROWS, 301), ckpt_path=resume)
    return trainer


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
@pytest.mark.parametrize(
    "watcher", [lambda: EarlyStopping("val", patience=2), lambda: ModelCheckpoint(monitor="val")]
)
def test_the_best_weights_are_refitted_in_full_precision(watcher, precision):
    module, callback = Theirs(), FreezeAndRefit(to_batch=to_batch, model="net")
    train(module, callback, watcher(), precision=precision)
    expected = SOURCE.fit(module.history[1])
    assert len(module.history) > 2
    assert_same_result(callback.adapter.adapt(TABLE), expected.adapt(TABLE), 1e-5)
    assert head_of(module) == pytest.approx(head_of(expected.source_model), abs=1e-5)


def test_the_best_weights_survive_resuming_even_after_the_last_epoch():
    first, saver = Theirs(), ModelCheckpoint("kept", "last")
    train(first, FreezeAndRefit(to_batch=to_batch), EarlyStopping("val", patience=9), saver)
    second, callback = Theirs(), FreezeAndRefit(to_batch=to_batch)
    train(second, callback, EarlyStopping("val", patience=9), resume=saver.best_model_path)
    assert isinstance(callback.adapter.source_model, Theirs)
    torch.testing.assert_close(second.net.state_dict(), first.net.state_dict(), atol=1e-5, rtol=0)


def test_the_best_checkpoint_goes_through_the_modules_hooks():
    class Renaming(Theirs):
        def on_save_checkpoint(self, checkpoint):
            checkpoint["mine"], checkpoint["state_dict"] = checkpoint["state_dict"], {}

        def on_load_checkpoint(self, checkpoint):
            checkpoint["state_dict"] = checkpoint["mine"]

    module, callback = Renaming(), FreezeAndRefit(to_batch=to_batch, model="net")
    train(module, callback, ModelCheckpoint(monitor="val"))
    expected = SOURCE.fit(module.history[1])
    assert_same_result(callback.adapter.adapt(TABLE), expected.adapt(TABLE), 1e-5)


def test_mistakes_show_before_training():
    for callback, message in (
        (FreezeAndRefit(), "Pass to_batch="),
        (FreezeAndRefit(model="nte"), "no submodule"),
        (FreezeAndRefit(to_batch=to_batch, head="net.0"), "not the output"),
        (FreezeAndRefit(to_batch=to_batch, loss="logistic"), "between 0 and 1"),
        (FreezeAndRefit(to_batch=lambda b: {"inputs": b[0], "y": b[1][1:]}), "lengths differ"),
        (FreezeAndRefit([{"x": 1}]), "inputs"),
        (FreezeAndRefit(to_batch=to_batch, path="."), "is a folder"),
    ):
        module = Theirs()
        with pytest.raises(ValueError, match=message):
            train(module, callback)
        assert not module.history


@pytest.mark.slow
def test_two_spawned_processes_give_the_one_process_adapter(monkeypatch):
    if sys.platform == "linux":
        monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    module, callback = Theirs(), FreezeAndRefit(to_batch=to_batch, model="net", path="adapter.pt")
    train(module, callback, devices=2, strategy="ddp_spawn", max_epochs=2)
    with pytest.raises(ValueError, match="pass path="):
        _ = callback.adapter
    result = SummaryAdapter.load("adapter.pt", module.net).adapt(TABLE)
    assert "301 source" in str(result)
    assert_same_result(result, SOURCE.fit(module.net).adapt(TABLE), 1e-5)


def same_encoder(first, second):
    return torch.equal(first[0].weight, second[0].weight)


@pytest.mark.parametrize("watcher", [ModelCheckpoint, EarlyStopping])
def test_a_metric_logged_at_the_end_of_an_epoch_is_of_that_epoch(watcher):
    class Late(Theirs):
        def on_train_epoch_end(self):
            super().on_train_epoch_end()
            self.log("late", abs(self.current_epoch - 2.0))

    module, options = Late(), {"check_on_train_epoch_end": True} if watcher is EarlyStopping else {}
    trainer = Trainer(
        max_epochs=5,
        **QUIET,
        callbacks=[FreezeAndRefit(to_batch=to_batch), watcher(monitor="late", **options)],
    )
    trainer.fit(module, DataLoader(ROWS, 50))
    assert [same_encoder(module.net, net) for net in module.history].index(True) == 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "averaging",
    [lambda: EMAWeightAveraging(decay=0.9), lambda: StochasticWeightAveraging(0.05, 2, 1)],
    ids=["ema", "swa"],
)
def test_averaged_weights_are_the_ones_refitted(averaging, order):
    plain = Theirs()
    train(plain, averaging())
    module, callback = Theirs(), FreezeAndRefit(to_batch=to_batch, model="net")
    train(module, *[callback, averaging()][::order])
    assert same_encoder(module.net, plain.net) and not same_encoder(module.net, module.history[-1])
    assert head_of(module) == pytest.approx(head_of(SOURCE.fit(plain.net).source_model), abs=1e-4)


@pytest.mark.parametrize("hook", ["setup", "configure_model"])
def test_layers_that_are_built_late(hook):
    def build(self, stage=None):
        self.net = mlp().float()

    module = type("Late", (Theirs,), {hook: build})()
    del module.net
    train(module, FreezeAndRefit(to_batch=to_batch, model="net"), max_epochs=1)
    expected = SOURCE.fit(module.history[0]).source_model
    assert head_of(module) == pytest.approx(head_of(expected), abs=1e-5)


def test_a_sharded_model_is_refused():
    trainer = Trainer(**QUIET)
    trainer._accelerator_connector.strategy = FSDPStrategy()  # Lightning wants a GPU for it.
    with pytest.raises(ValueError, match="FSDPStrategy shards it"):
        FreezeAndRefit().setup(trainer, Theirs(), "fit")
