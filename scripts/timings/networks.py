"""`SummaryAdapter` beside a forward pass, a dense SAGE and other balancers."""

import contextlib
import io
import multiprocessing
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from sagenn import Summaries, SummaryAdapter, entropy_weights
from timings.clock import median_seconds, peak_megabytes, report
from timings.dense import dense_sage, stack

_FORWARD_BATCHES = (1024, 4096, 8192)
_STREAM_BATCH = 10_000


@dataclass(frozen=True)
class Case:
    """Rows as a user would give them: float32 inputs, text labels, a DataFrame of covariates."""

    inputs: Tensor
    y: pd.Series
    groups: pd.Series
    covariates: pd.DataFrame
    codes: Tensor

    @classmethod
    def draw(
        cls, rows: int, groups: int = 100, width: int = 32, shift: float = 0, seed: int = 0
    ) -> "Case":
        """Random rows."""
        random = np.random.default_rng([seed, rows])
        x = random.standard_normal((rows, width), dtype=np.float32) + np.float32(shift)
        codes = random.permutation(rows) % groups
        y = pd.Series(np.sin(x[:, 0]) + x[:, 1] + random.standard_normal(rows), name="y")
        labels = pd.Series(np.array([f"group {i}" for i in range(groups)], dtype=object)[codes])
        return cls(
            torch.from_numpy(x), y, labels, pd.DataFrame(x).add_prefix("x"), torch.from_numpy(codes)
        )

    def table(self) -> Summaries:
        """The rows' table."""
        return Summaries.from_rows(self.y, self.groups, self.covariates)

    def fit(self, model: nn.Module) -> SummaryAdapter:
        """An adapter fitted on the rows."""
        return SummaryAdapter(model).fit(self.inputs, self.y, self.groups, self.covariates)

    def dense(self) -> tuple[Tensor, Tensor, Tensor]:
        """The arguments of `stack`."""
        return torch.tensor(self.y.to_numpy()), self.codes, self.inputs.double()


def _network() -> nn.Sequential:
    torch.manual_seed(0)
    return nn.Sequential(
        nn.Linear(32, 256), nn.ReLU(), nn.Linear(256, 64), nn.ReLU(), nn.Linear(64, 1)
    )


def against_forward(scale: float, repeats: int) -> None:
    model, table = _network(), Case.draw(5000, shift=0.1).table()
    case, tenth = Case.draw(int(1e6 * scale)), Case.draw(int(1e5 * scale))

    def forward(size: int) -> Callable[[], Any]:
        return torch.no_grad()(lambda: [model(batch) for batch in case.inputs.split(size)])

    def adapt(rows: Case, table: Summaries) -> Callable[[], Any]:
        return lambda: rows.fit(model).adapt(table).model

    adapt(case, table)()  # To warm up.
    many = adapt(Case.draw(len(tenth.y), groups=1000), Case.draw(5000, 1000, shift=0.1).table())
    # A virtual machine can be slow to hand out memory that has lain unused, so the large fit is
    # timed twice in a row: the second time, its features reuse the memory of the first.
    jobs = [adapt(case, table), adapt(case, table), adapt(tenth, table), many]
    whole, again, small, grouped, *forwards = median_seconds(
        [*jobs, *map(forward, _FORWARD_BATCHES)], repeats
    )
    name = f"fit + adapt, {len(case.y):,} rows"
    report(name, whole, "fastest forward pass", min(forwards), "at most 4 x")
    report(
        "the same, straight afterwards", again, "fastest forward pass", min(forwards), "at most 4 x"
    )
    report(name, whole, f"the same, {len(tenth.y):,} rows", small, "about 10 x at most")
    report(
        f"the same, {len(tenth.y):,} rows, 1,000 groups",
        grouped,
        "100 groups",
        small,
        "about 10 x at most",
    )


def against_dense(scale: float, repeats: int) -> None:
    model, case, target = _network(), Case.draw(int(5e4 * scale)), Case.draw(5000, shift=0.1)
    table, adapter, larger = target.table(), case.fit(model), Case.draw(int(1e6 * scale)).fit(model)
    whole, fit = median_seconds(
        [lambda: case.fit(model).adapt(table).model, lambda: case.fit(model)], repeats
    )
    again, again_larger = median_seconds(
        [lambda: adapter.adapt(table).model, lambda: larger.adapt(table).model], 5 * repeats
    )
    target_mean, start = stack(*target.dense()).mean(0), time.perf_counter()
    with torch.no_grad():
        expected = dense_sage(model[:-1](case.inputs), *case.dense(), target_mean, len(target.y))
        dense = time.perf_counter() - start
        ours = SummaryAdapter(model, min_active=0).fit(
            case.inputs, case.y, case.groups, case.covariates
        )
        gap = (ours.adapt(table).model(case.inputs)[:, 0] - expected).abs().max()
    report(f"fit + adapt, {len(case.y):,} rows", whole, "dense SAGE", dense, "1/100 at most")
    print(f"  Their predictions differ by {gap:.1e} at most.")
    report("adapt to one more target", again, f"fit, {len(case.y):,} rows", fit, "1/10 at most")
    report("the same, from 20 times the rows", again_larger, "as above", again, "about 1 x")


def against_balancers(scale: float, repeats: int) -> None:
    case, target = Case.draw(int(2e4 * scale), 20, 8), Case.draw(5000, 20, 8, shift=0.1)
    table = target.table()
    (ours,) = median_seconds(
        [lambda: entropy_weights(table, case.y, case.groups, case.covariates)], repeats
    )
    weights = entropy_weights(table, case.y, case.groups, case.covariates)
    # The first group's indicator is implied by the others.
    source, wanted = (stack(*rows.dense())[:, 1:].numpy() for rows in (case, target))

    def with_ebal() -> Any:
        from ebal import ebal_bin

        treated = np.repeat([0, 1], [len(source), len(wanted)])
        balancer = ebal_bin(PCA=False, print_level=-1, constraint_tolerance=1e-8)
        return balancer.ebalance(treated, np.vstack([source, wanted]), np.zeros(len(treated)))["w"][
            : len(source)
        ]

    def with_calibration() -> Any:
        import empirical_calibration as calibration

        return calibration.calibrate(source, wanted, objective=calibration.Objective.ENTROPY)[0]

    for name, balance in (("ebal", with_ebal), ("empirical-calibration", with_calibration)):
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                theirs, (seconds,) = balance(), median_seconds([balance], min(repeats, 3))
        except ImportError as error:
            print(f"{name} is not measured ({error}). Install it with: pip install '.[speed]'")
            continue
        report(
            f"entropy_weights, {len(case.y):,} rows",
            ours,
            name,
            seconds,
            "1/10 at most" if name == "ebal" else "",
        )
        print(
            f"  The weights differ by {np.abs(theirs / theirs.sum() / weights - 1).max():.1e} of "
            "their size at most."
        )


def _stream(rows: int) -> tuple[float, float, float]:
    def batches(total: int) -> Iterator[dict[str, Any]]:
        for seed in range(max(1, total // _STREAM_BATCH)):
            case = Case.draw(_STREAM_BATCH, seed=seed)
            yield {name: getattr(case, name) for name in ("inputs", "y", "groups", "covariates")}

    SummaryAdapter(_network()).fit_batches(batches(_STREAM_BATCH))
    before, start = peak_megabytes(), time.perf_counter()
    SummaryAdapter(_network()).fit_batches(batches(rows))
    return time.perf_counter() - start, before, peak_megabytes()


def streaming_memory(scale: float, repeats: int) -> None:
    for rows in (int(1e6 * scale), int(1e7 * scale)):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, before, peak = pool.apply(_stream, (rows,))
        print(
            f"{f'fit_batches, {rows:,} rows':<44}{seconds:>8.3f} s  with making the rows; "
            f"peak memory {peak:,.0f} MiB ({before:,.0f} MiB after {_STREAM_BATCH:,} rows)",
            flush=True,
        )
