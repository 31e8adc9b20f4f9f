"""`Adaptation`: the adapted network."""

from functools import cached_property
from typing import Any

import pandas as pd
import torch
from torch import nn

from sagenn.adapters.result import INTERVAL_COLUMNS, Account, Deferred, Result, interval_frame
from sagenn.estimators import intervals
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.source import outputs_of
from sagenn.fitting.network import Network
from sagenn.head.copies import with_head
from sagenn.head.features import new_features
from sagenn.head.inputs import read_inputs
from sagenn.methods import Answer
from sagenn.rows.arguments import index_of


class Adaptation(Result):
    """What `SummaryAdapter.adapt` returns: the adapted `model`, and the attributes of `Result`."""

    def __init__(self, network: Network, account: Account, answer: Answer) -> None:
        super().__init__(account)
        self._template, self._head, self._loss = network.model, network.head, network.fitted.loss
        self._values, self._basis = answer.values, answer.basis
        self._spread = answer.uncertainty and Deferred(answer.uncertainty)

    @cached_property
    def model(self) -> nn.Module:
        """A copy of the user's model in which only the head's values differ."""
        return with_head(self._template, self._head.name, self._head.own(self._values))

    def confint(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the head that is best on the target: per output, the bias, then weights."""
        basis, estimate = self._basis, self._head.own(self._values)
        error = self._head.own(
            intervals.standard_errors(self._uncertainty.covariance, basis.to_head()).T
        ).abs()
        margin = intervals.critical_value(alpha) * error
        values = torch.stack([estimate, error, estimate - margin, estimate + margin], dim=-1)
        weights = [f"weight[{i}]" for i in range(estimate.shape[1] - basis.bias)]
        index: pd.Index = pd.Index(["bias", *weights] if basis.bias else weights, name="parameter")
        if len(estimate) > 1:
            index = pd.MultiIndex.from_product([pd.RangeIndex(len(estimate), name="output"), index])
        return pd.DataFrame(values.flatten(0, 1).cpu().numpy(), index, INTERVAL_COLUMNS)

    def predict_interval(self, inputs: Any, alpha: float = 0.05, of: str = "mean") -> pd.DataFrame:
        """Predictions for new inputs with intervals, in the outcome's units.

        With several outputs there is a row for each input and output. A pandas index is kept.

        Args:
            of: "mean" covers the mean that the best head for the target predicts. "outcome"
                covers a single outcome, for the squared and the Poisson loss.
        """
        # Once fitted, a custom loss is only asked for its link, of which it has none.
        loss, uncertainty = LOSSES.get(self._loss) or Loss("custom", torch.sub), self._uncertainty
        parts = (
            uncertainty.intervals(
                loss, outputs_of(self._values, part), self._basis.coordinates(part), alpha, of
            )
            for part in new_features(self._template, self._head, read_inputs(inputs)[0])
        )
        return interval_frame(parts, len(self._values), index_of(inputs))

    @property
    def _uncertainty(self) -> intervals.Uncertainty:
        if self._spread is None:
            raise ValueError(
                f"method={self.method!r} has no intervals. For intervals, adapt with "
                "method='sage' or 'hybrid'."
            )
        return self._spread()
