"""Training a source model and fitting its adapter."""

from typing import Any

import torch
from torch import Tensor, nn

from sagenn.fitting.batches import read_batch
from sagenn.fitting.network import Network, NetworkFit
from sagenn.fitting.objective import Objective
from sagenn.training.devices import placement
from sagenn.training.settings import Plan, build_network


class SourceTraining(Plan):
    """Carries out a `Plan`."""

    def fit(self, inputs: Tensor, y: Tensor, arguments: dict[str, Any]) -> Network:
        """Train on `y`, of shape (rows, outputs), and fit the adapter with `arguments`."""
        where = placement(self.trainer)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            network = build_network([inputs.shape[1], *self.model.hidden, y.shape[1]])
        if isinstance(network, nn.Linear):  # The refit is all the training that it needs.
            nn.init.zeros_(network.weight)
            nn.init.zeros_(network.bias)
            plan = NetworkFit(Objective(self.loss), max_features=None, distributed=False)
            batch = read_batch({"inputs": inputs, **arguments}, ready_made=False)
            return plan.run(network, [batch], self.variances, in_memory=True)
        if self.folder is None and where["strategy"] != "auto":
            raise ValueError("A benchmark trains on one device. Leave trainer=ddp out.")

        from sagenn.training.network import train_network  # Lightning takes seconds to import.

        return train_network(self, network, inputs, y, arguments, where)
