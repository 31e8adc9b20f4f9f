"""Small random problems."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import nn

from sagenn import Summaries, SummaryAdapter
from tests import dense

LABELS = np.array(["039", "NA", "West, rural", "Zürich"], dtype=object)


@dataclass
class Sample:
    x: np.ndarray
    y: np.ndarray
    groups: np.ndarray | pd.DataFrame
    covariates: pd.DataFrame

    @property
    def rows(self):
        return self.y, self.groups, self.covariates

    @property
    def unlabelled(self):
        return {"inputs": self.x, "groups": self.groups, "covariates": self.covariates}

    def take(self, rows):
        groups = self.groups
        groups = groups.iloc[rows] if isinstance(groups, pd.DataFrame) else groups[rows]
        return Sample(self.x[rows], self.y[rows], groups, self.covariates.iloc[rows])

    def but(self, **changes):
        return replace(self, **changes)

    def table(self, variances=False):
        return Summaries.from_rows(*self.rows, variances=variances)

    def fit(self, model=None, loss="squared", **options):
        model = linear() if model is None else model
        return SummaryAdapter(model, loss).fit(self.x, *self.rows, **options)

    def outcomes(self):
        return np.eye(3)[self.y] if self.y.dtype.kind == "i" else self.y.reshape(len(self.y), -1)

    def z(self, variances=False):
        """The dense subgroup features; in each group: 1, a, b, c, then the outcomes."""
        columns = isinstance(self.groups, pd.DataFrame)
        members = self.groups.to_numpy() if columns else self.groups[:, None] == LABELS
        values = np.column_stack([self.covariates, self.outcomes()])
        return dense.subgroup_features(members, values, variances)

    def batches(self, size):
        parts = (self.take(slice(start, start + size)) for start in range(0, len(self.y), size))
        return [
            {"inputs": p.x, "y": p.y, "groups": p.groups, "covariates": dict(p.covariates.items())}
            for p in parts
        ]


def draw(rows, loss="squared", shift=0.0, seed=0, grouping="labels", outputs=1):
    random = np.random.default_rng([seed, rows])
    x = np.column_stack([random.normal(shift, 1, (rows, 2)), random.random(rows) < 0.4])
    codes = random.choice(4, rows, p=[0.3 + shift / 4, 0.3 - shift / 4, 0.2, 0.2])
    eta = 0.6 * x[:, 0] - 0.4 * x[:, 1] + 0.5 * x[:, 2] + 0.4 * np.sin(2 * x[:, 0]) + 0.2 * codes
    eta = (eta + shift - 0.5)[:, None] * np.linspace(1, -0.5, outputs)
    if loss == "softmax":
        y = (np.column_stack([eta, 0 * eta, x[:, 1] / 2]) + random.gumbel(size=(rows, 3))).argmax(1)
    elif loss == "logistic":
        y = (random.logistic(size=eta.shape) < eta).astype(float)
    elif loss == "poisson":
        y = random.poisson(np.exp(eta)).astype(float)
    else:
        y = eta + random.normal(size=eta.shape)
    groups = LABELS[codes]
    if grouping != "labels":
        groups = pd.DataFrame({"first": codes == 0, "second": codes == 1})
        if grouping == "overlapping":
            groups = groups.assign(high=x[:, 0] > 0.3, lucky=random.random(rows) < 0.5)
    y = y[:, 0] if y.ndim == 2 and outputs == 1 else y
    return Sample(x, y, groups, pd.DataFrame(x, columns=["a", "b", "c"]))


def linear(outputs=1, bias=True):
    return nn.Linear(3, outputs, bias=bias).double()


def mlp(outputs=1, activation=nn.Tanh):
    torch.manual_seed(1)
    layers = nn.Linear(3, 8), activation(), nn.Linear(8, 5), activation(), nn.Linear(5, outputs)
    for layer in layers[:-1:2]:
        layer.weight.data *= 3
    return nn.Sequential(*layers).double()


def with_values(weight, bias):
    """A linear model that is known to be right."""
    weight, bias = (torch.as_tensor(part, dtype=torch.float64) for part in (weight, bias))
    model = nn.Linear(weight.shape[1], len(weight)).double()
    model.load_state_dict({"weight": weight, "bias": bias})
    return model.requires_grad_(False)


def features_of(model, x):
    if isinstance(model, nn.Linear):
        return x
    return model[:-1](torch.tensor(x)).detach().numpy()


def head_of(model):
    layer = [module for module in model.modules() if isinstance(module, nn.Linear)][-1]
    parts = [layer.weight] if layer.bias is None else [layer.bias[:, None], layer.weight]
    return torch.cat(parts, dim=1).detach().cpu().double().numpy()


def assert_same_result(first, second, tolerance=1e-8):
    assert first.rank == second.rank
    np.testing.assert_allclose(first.gamma, second.gamma, rtol=tolerance)
    np.testing.assert_allclose(
        head_of(first.model), head_of(second.model), rtol=tolerance, atol=tolerance
    )
