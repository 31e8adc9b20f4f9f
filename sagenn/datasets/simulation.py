"""The paper's simulation, under a random shift of known strength."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagenn.datasets.study import Study, TargetDraw, generator
from sagenn.estimators.sage.step import step_size
from sagenn.rows.roles import Roles
from sagenn.text import choose

_INPUTS = tuple(f"x{j}" for j in range(1, 17))
# The best linear predictor: the squares have mean 1 and no slope, and the product
# 1.1 x1 x2 projects onto 0.55 (x1 + x2) - 0.275.
_BEST_INTERCEPT = 2 - 0.275
_BEST_SLOPES = np.array([1.55, 1.55, *[1] * 6, 0, 0, *[1] * 6])


def random_shift(
    rows: int, shift_variance: float = 0.0, seed: int | np.random.Generator = 0
) -> pd.DataFrame:
    """Draw rows from the paper's simulation: the target's, or a randomly shifted source's.

    A shift of strength delta^2 = 1/m draws a pool of m rows from the target, and the rows
    from that pool with replacement. Each call makes a new shift.

    Returns:
        The columns `x1` to `x8` (binary), `x9` to `x16` (normal), `group` (four labels) and `y`.

    >>> random_shift(1000, shift_variance=1 / 50, seed=1)["y"].nunique()
    50
    """
    if rows < 1 or not 0 <= shift_variance <= 1:
        raise ValueError("rows must be at least 1, and shift_variance between 0 and 1.")
    random, size, chosen = np.random.default_rng(seed), rows, np.arange(rows)
    if shift_variance:
        # Only the members of the pool that are drawn need to exist.
        members = random.integers(min(round(1 / shift_variance), 2**62), size=rows)
        distinct, chosen = np.unique(members, return_inverse=True)
        size = len(distinct)
    x = np.hstack([random.integers(2, size=(size, 8)), random.normal(size=(size, 8))])
    y = x[:, :8].sum(1) + (x[:, 8:10] ** 2).sum(1) + x[:, 10:].sum(1) + 1.1 * x[:, 0] * x[:, 1]
    y += random.uniform(-1, 1, size)
    groups = np.array(list("ABCD"), dtype=object)[random.integers(4, size=size)]
    return pd.DataFrame(x[chosen], columns=_INPUTS).assign(group=groups[chosen], y=y[chosen])


@dataclass
class Simulation(Study):
    """Each regime is [source rows, target rows, m], with a source of its own."""

    test_rows: int
    regimes: dict[str, list[int]]

    @property
    def roles(self) -> Roles:
        """The groups are not among the inputs."""
        return Roles("y", ("group",), _INPUTS, (), covariates=_INPUTS)

    def targets(self) -> list[str]:
        """Every regime."""
        return list(self.regimes)

    def resolve(self, target: str) -> tuple[str, str]:
        """A regime's name."""
        regime = choose(target, self.targets(), "regime")
        if len(self.regimes[regime]) != 3 or min(self.regimes[regime]) < 1:
            raise ValueError(
                f"The regime {regime} must be [source rows, target rows, m], all positive."
            )
        return regime, regime

    def draw_source(self, source: str, seed: int) -> pd.DataFrame:
        """Rows under a new random shift."""
        rows, _, pool = self.regimes[source]
        return random_shift(rows, 1 / pool, generator(seed, "source", source))

    def draw_target(self, source: str, target: str, seed: int, variances: bool) -> TargetDraw:
        """Rows from the fixed target."""
        source_rows, rows, pool = self.regimes[target]
        random = generator(seed, source, target)
        table = self.table_of(random_shift(rows, seed=random), variances)
        test = random_shift(self.test_rows, seed=random)
        best = _BEST_INTERCEPT + test[list(_INPUTS)].to_numpy() @ _BEST_SLOPES
        return TargetDraw(table, test, best, step_size(source_rows, rows, 1 / pool))
