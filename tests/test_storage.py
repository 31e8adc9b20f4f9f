from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

from sagenn import SummaryAdapter
from tests.samples import assert_same_result, draw, mlp


@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
@pytest.mark.parametrize("loss", ["squared", "softmax"])
def test_a_loaded_adapter_gives_the_same_results(loss, grouping):
    table = draw(200, loss, 0.2, grouping=grouping).table(True)
    adapter = draw(500, loss, grouping=grouping).fit(
        mlp(3 if loss == "softmax" else 1), loss, variances=True
    )
    adapter.save("adapter.pt")
    loaded = SummaryAdapter.load("adapter.pt", adapter.adapt(table).model)
    for method in ("sage", "offset", "hybrid"):
        assert_same_result(loaded.adapt(table, method), adapter.adapt(table, method), 1e-12)
    np.testing.assert_allclose(loaded.adapt(table).confint(), adapter.adapt(table).confint())


def test_a_loss_function_is_not_needed_to_adapt_again():
    source, table = draw(300), draw(100, shift=0.2).table()
    adapter = source.fit(mlp(), lambda out, y: torch.cosh(out - y))
    adapter.save("adapter.pt")
    loaded = SummaryAdapter.load("adapter.pt", mlp())
    assert_same_result(loaded.adapt(table), adapter.adapt(table))
    with pytest.raises(ValueError, match="make a new adapter"):
        loaded.fit(source.x, *source.rows)


def test_the_file_is_plain_and_does_not_grow_with_the_rows():
    for rows in (300, 30_000):
        draw(rows).fit(mlp()).save(f"{rows}.pt")
    assert Path("300.pt").stat().st_size == Path("30000.pt").stat().st_size
    assert torch.load("300.pt", weights_only=True)["format_version"] == 3


def test_damage_newer_formats_and_other_encoders_are_refused():
    draw(300).fit(mlp()).save("adapter.pt")
    data, stored = Path("adapter.pt").read_bytes(), torch.load("adapter.pt")
    theta = stored["source"]["theta"].numpy().tobytes()
    for damaged in (b"", data[: len(data) // 2], data.replace(theta, theta[::-1])):
        Path("bad.pt").write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            SummaryAdapter.load("bad.pt", mlp())
    for contents, message in (
        (stored | {"format_version": 99}, "Upgrade sagenn"),
        (mlp().state_dict(), "not a sagenn adapter"),
    ):
        torch.save(contents, "bad.pt")
        with pytest.raises(ValueError, match=message):
            SummaryAdapter.load("bad.pt", mlp())
    retrained = mlp()
    retrained[0].bias.data += 1e-4
    for model in (retrained, mlp(activation=nn.ReLU), mlp(2), nn.Linear(3, 1)):
        with pytest.raises(ValueError, match="different encoder"):
            SummaryAdapter.load("adapter.pt", model)


def test_a_failed_save_leaves_the_old_file(monkeypatch):
    def fail(_, file):
        file.write(b"half")
        raise OSError("disk full")

    Path("adapter.pt").write_text("old")
    monkeypatch.setattr(torch, "save", fail)
    with pytest.raises(OSError, match="disk full"):
        draw(300).fit().save("adapter.pt")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("adapter.pt", "old")]
