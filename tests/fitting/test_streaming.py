import gc

import pytest
import torch

from sagenn import SummaryAdapter, progress
from sagenn.estimators.block import Block
from sagenn.fitting import block_builder
from sagenn.fitting.cache import BlockCache
from tests.samples import assert_same_result, draw, mlp


@pytest.mark.parametrize("budget", [0, 2**28])
def test_the_encoder_runs_once_whatever_the_budget(budget, monkeypatch):
    source, table = draw(3000, "logistic"), draw(300, "logistic", 0.2).table()
    source = source.take(source.groups.argsort())  # Groups appear as the blocks go by.
    expected, rows_seen, model = source.fit(mlp(), "logistic"), [], mlp()
    model.register_forward_pre_hook(lambda _, args: rows_seen.append(len(args[0])))
    monkeypatch.setattr(block_builder, "_BLOCK_ROWS", 256)
    adapter = SummaryAdapter(model, "logistic", cache_bytes=budget).fit_batches(source.batches(700))
    assert 3000 <= sum(rows_seen) < 3050
    for method in ("sage", "hybrid"):
        assert_same_result(adapter.adapt(table, method), expected.adapt(table, method))


def test_the_cache_holds_no_more_than_its_budget_and_gives_everything_back():
    def block(number):
        values = torch.full((1237, 4), number)
        return Block(
            values.bfloat16(),
            values.double(),
            values.float().T.contiguous().T,
            values[:, 0].clone(),
            None,
        )

    with BlockCache(budget=200_000, borrowed=False) as cache:
        for number in range(20):
            cache.append(block(number))
        gc.collect()
        held = [t for t in gc.get_objects() if type(t) is torch.Tensor and t.shape[:1] == (1237,)]
        assert 100_000 < sum(tensor.nbytes for tensor in held) <= 200_000
        for number, found in zip(range(20), cache, strict=True):
            torch.testing.assert_close(vars(found), vars(block(number)), rtol=0, atol=0)


def test_only_long_passes_show_progress(capsys, monkeypatch):
    draw(300).fit()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWN", 0)
    draw(300).fit()
    assert "Reading" in capsys.readouterr().err
