"""Whether the refitted head does worse than the trained one on some batches."""

from collections.abc import Iterable
from contextlib import AbstractContextManager

import torch
from torch.nn import functional

from sagenn.estimators.ranks import Ranks
from sagenn.estimators.source import Source
from sagenn.fitting.batches import Batch
from sagenn.fitting.encode import Encoder
from sagenn.head.features import evaluating

# Clearly worse is by this share of the loss, and by this many standard errors.
_SHARE, _ERRORS = 0.05, 2.0


def refit_is_worse(
    encoder: Encoder,
    source: Source,
    batches: Iterable[Batch],
    precision: AbstractContextManager[None],
    ranks: Ranks,
) -> tuple[float, float] | None:
    """If it is clearly worse in `precision`, the two mean losses, the trained head's first."""
    assert source.trained is not None
    heads, bias = (source.trained.values, source.head_values(source.theta)), source.basis.bias
    sums = source.theta.new_zeros(4)
    with ranks.together(), evaluating(encoder.model), precision:
        for block in encoder.blocks(batches):
            features, y = block.features, block.outcomes
            loss = encoder.function or encoder.objective.loss(len(source.theta), y.device)
            least = 0.0
            if loss.link is not None:  # Measured from a perfect fit, the loss is positive.
                loss = loss.skipping_missing() if encoder.builder.missing_labels else loss
                least = loss.of_rows(loss.outputs_for(loss.link.clamp(y.nan_to_num(), 1e-12)), y)  # type: ignore[assignment, union-attr]
            outputs = (
                functional.linear(
                    features, head[:, bias:].to(features), head[:, :bias].sum(1).to(features)
                )
                for head in heads
            )
            before, after = (loss.of_rows(output.double(), y) - least for output in outputs)
            sums += torch.stack(
                [torch.ones_like(before), before, after, (after - before) ** 2]
            ).sum(1)
    rows, trained, refitted, squares = ranks.sum(sums).tolist()
    gap = refitted - trained
    noise = _ERRORS * max(squares - gap**2 / max(rows, 1), 0) ** 0.5
    # A few wild rows make the noise as large as the gap, and are no reason to accept it.
    is_fine = gap <= _SHARE * abs(trained) or gap <= min(noise, abs(trained) / 2)
    return None if is_fine else (trained / rows, refitted / rows)
