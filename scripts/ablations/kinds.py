"""Made-up shifts of the kinds that the docs promise to handle, and that the real data lack."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from ablations.cases import Case, Draw
from sagenn import Summaries
from sagenn.fitting.batches import read_batch
from sagenn.fitting.network import NetworkFit
from sagenn.fitting.new_rows import NewRows
from sagenn.fitting.objective import Objective
from sagenn.summaries.public import table_of

_DRAWS, _TABLE_ROWS, _TEST_ROWS = 8, 1000, 5000

# From a generator, a number of rows and whether they are the target's, to the arguments of `fit`.
Rows = Callable[[np.random.Generator, int, bool], tuple[Any, Any, Any, Any]]


class Kind(NamedTuple):
    """`head` is the user's bias and weights. One that is of no use is scored as if it gave zero."""

    loss: str
    head: list[float]
    rows: Rows
    source_rows: int = 4000
    is_useless: bool = False


def _label_shift(random: np.random.Generator, count: int, target: bool, apart: float) -> Any:
    y = 1.0 * (random.random(count) < (0.35 if target else 0.1))
    x = (apart * y + random.normal(size=count))[:, None]
    return x, y, None, {"x": x[:, 0]}


def _hidden_input(
    random: np.random.Generator, count: int, target: bool, move: float, level: float
) -> Any:
    """The table lacks the input. If that moves, so do the groups' shares."""
    x = random.normal(move * target, 1, (count, 1))
    groups = random.choice(3, count, p=[0.5, 0.3, 0.2] if move and target else None)
    return x, 3 * x[:, 0] + level * target + random.normal(size=count), groups, None


def _exposure(random: np.random.Generator, count: int, target: bool) -> Any:
    years = random.gamma(2, 3 if target else 1, count)
    return np.log(years)[:, None], 1.0 * random.poisson(years), None, {"years": years}


def _groups(
    random: np.random.Generator,
    count: int,
    target: bool,
    effects: list[float],
    shares: list[float] | None = None,
) -> Any:
    """The model does not see the groups."""
    x = random.normal(size=(count, 1))
    groups = random.choice(len(effects), count, p=shares if target else None)
    return x, x[:, 0] + np.array(effects)[groups] + random.normal(size=count), groups, None


def _unlike_rates(random: np.random.Generator, count: int, target: bool) -> Any:
    groups = random.integers(4, size=count)
    logs = np.array([-2.5, -1.5, 0, 1]) + target * np.array([0.6, 0.3, 0.3, -0.3])
    return np.eye(4)[groups, 1:], 1.0 * random.poisson(np.exp(logs[groups])), groups, None


_KINDS = {
    "label shift": Kind("logistic", [-3.82, 1.8], partial(_label_shift, apart=1.8)),
    "label shift, sure model": Kind("logistic", [-12.78, 4.6], partial(_label_shift, apart=4.6)),
    "level alone": Kind("squared", [0, 3], partial(_hidden_input, move=0, level=1)),
    "hidden input": Kind("squared", [0, 3], partial(_hidden_input, move=0.8, level=0)),
    "hidden input and level": Kind("squared", [0, 3], partial(_hidden_input, move=0.3, level=20)),
    "longer exposure": Kind("poisson", [0, 1], _exposure),
    "unlike rates": Kind("poisson", [-2.5, 1, 2.5, 3.5], _unlike_rates, 20_000),
    "unseen groups grow": Kind(
        "squared", [0, 1], partial(_groups, effects=[-1, 0, 1], shares=[0.1, 0.2, 0.7])
    ),
    "many small groups": Kind("squared", [0, 1], partial(_groups, effects=[0] * 300), 1500),
    "timid model": Kind("squared", [0.2, 0.7], partial(_groups, effects=[0])),
    "right model, few rows": Kind("squared", [0, 1], partial(_groups, effects=[0]), 60),
    "model in other units": Kind("squared", [0, 1000], partial(_groups, effects=[0]), 500, True),
}


def simulated_cases(seed: int, trials: int) -> Iterator[Case]:
    """A suite for each kind."""
    for name, kind in _KINDS.items():
        head = nn.Linear(len(kind.head) - 1, 1).double().requires_grad_(False)
        head.bias[0], head.weight[0] = kind.head[0], torch.tensor(kind.head[1:])
        for trial in range(seed, seed + _DRAWS * trials):
            random, keys = np.random.default_rng(trial), ("inputs", "y", "groups", "covariates")
            batch = dict(zip(keys, kind.rows(random, kind.source_rows, False), strict=True))
            fitted = NetworkFit(Objective(kind.loss)).run(head, [read_batch(batch)], False).fitted
            table = Summaries.from_rows(*kind.rows(random, _TABLE_ROWS, True)[1:])
            (x, y, *_), (new, _, *rest) = (kind.rows(random, n, True) for n in (_TEST_ROWS, 1000))
            samples = {"1,000 rows": NewRows([torch.tensor(new)], *rest)}
            x, y = torch.tensor(x), torch.tensor(y)[:, None]
            own = head(x) * (not kind.is_useless)
            yield Case(name, fitted, [Draw(name, table_of(table), samples, x, own, y)])
