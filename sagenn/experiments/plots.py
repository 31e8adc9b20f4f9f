"""The paper's kinds of figure: bars per target, QQ plots, and risk against step size."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sagenn.diagnostics.qq import draw_qq
from sagenn.experiments.trial import METHODS, STEPS
from sagenn.files.atomic import replacing
from sagenn.runs.compare import LABELS

_COLOURS = {
    "trained": "#000000",
    "source": "#999999",
    "rows": "#e69f00",
    "sage": "#009e73",
    "full_step": "#e69f00",
    "iid": "#56b4e9",
    "eb": "#999999",
    "oracle": "#cc79a7",
    "offset": "#d55e00",
    "hybrid": "#0072b2",
    "with_inputs": "#332288",
}
_TARGETS_PER_ROW = 8
_TALLEST_BAR = 160
_BAR_WIDTH = 0.095
_MARKERS = {"source": "|", "sage": "x", "rows": "s", "hybrid": "o", "with_inputs": "."}
_PANELS_PER_ROW = 4


def plot_bars(summary: pd.DataFrame, title: str, metric: str, path: Path) -> None:
    """Each method's loss as a percentage of the source model's. Very tall bars are cut off."""
    targets, methods = list(dict.fromkeys(summary["target"])), METHODS[1:]
    count = math.ceil(len(targets) / (_TARGETS_PER_ROW + 2))
    per_row = math.ceil(len(targets) / count)
    figure = Figure(figsize=(max(8, 1.25 * per_row), 1 + 2.9 * count), layout="constrained")
    top = min(
        max(110, 1.05 * (summary["percent"] + summary["std_error"].fillna(0)).max()), _TALLEST_BAR
    )
    cells = summary.set_index(["method", "target"])
    for row, ax in enumerate(figure.subplots(count, squeeze=False)[:, 0]):
        shown = targets[row * per_row :][:per_row]
        for i, method in enumerate(methods):
            values = cells.xs(method).loc[shown]
            x = np.arange(len(shown)) + (i - (len(methods) - 1) / 2) * _BAR_WIDTH
            errors = values["std_error"].where(values["percent"] < top).fillna(0)
            label = LABELS[method] if row == 0 else None
            ax.bar(
                x,
                values["percent"],
                _BAR_WIDTH,
                yerr=errors,
                color=_COLOURS[method],
                label=label,
                error_kw={"lw": 0.8},
            )
            for place, value in zip(x, values["percent"], strict=True):
                if value > top:
                    ax.text(
                        place,
                        0.99 * top,
                        f"{value:.0f}",
                        rotation=90,
                        ha="center",
                        va="top",
                        size=7,
                    )
        ax.axhline(100, color="black", linewidth=0.8, linestyle="--")
        ax.set_xticks(range(len(shown)), shown)
        ax.set(
            ylim=(0, top), xlim=(-0.55, per_row - 0.45), ylabel=f"{metric}, % of refitted source's"
        )
        ax.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title)
    figure.legend(
        loc="outside lower center",
        ncols=5,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    _save(figure, path)


def plot_qq(records: list[dict[str, Any]], key: str, path: Path) -> None:
    """The standardised differences that the first trial kept under `key`, for each target."""
    first = [record for record in records if key in record]
    if not first:
        return
    figure, axes = _panels(len(first))
    for ax, record in zip(axes, first, strict=True):
        draw_qq(ax, np.array(record[key]))
        ax.set_title(record["target"])
    _save(figure, path)


def plot_risk(records: list[dict[str, Any]], metric: str, path: Path) -> None:
    """SAGE's mean test loss against its step size, for each target."""
    targets = list(dict.fromkeys(record["target"] for record in records))
    figure, axes = _panels(len(targets))
    for ax, target in zip(axes, targets, strict=True):
        own = [record for record in records if record["target"] == target]
        curve = np.mean([record["curve"] for record in own], axis=0)
        curve, best = 100 * curve / curve[0], int(curve.argmin())
        shown = max(1, STEPS[best] + 0.2) >= STEPS
        ax.plot(STEPS[shown], curve[shown], color="#333333")
        ax.plot(
            STEPS[best],
            curve[best],
            "*",
            color="#e69f00",
            markersize=13,
            label="Best step",
            zorder=4,
        )
        if own[0]["best_step"] is not None:
            ax.axvline(
                own[0]["best_step"], color="#d55e00", linestyle="--", label="Theoretical optimum"
            )
        estimated = float(np.mean([record["gamma"] for record in own]))
        ax.axvline(estimated, color=_COLOURS["sage"], linestyle=":", label="Mean estimated step")
        depth = max(100 - curve[best], 2)
        ax.set_ylim(
            curve[best] - 0.15 * depth, min(curve[shown].max() + 0.1 * depth, 100 + 2 * depth)
        )
        ax.set(title=target, xlabel="Step size", ylabel=f"{metric}, % of source's")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    _save(figure, path)


def plot_tasks(summary: pd.DataFrame, title: str, path: Path) -> None:
    """Each task's loss against the model as trained, with a panel for each kind of table."""
    panels = list(summary.groupby(["table", "target_rows"], sort=False))
    tasks = list(
        summary.query("method == 'hybrid'").groupby("task")["percent"].mean().sort_values().index
    )
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(
        figsize=(1.5 + 3.6 * max(columns, 2), 0.8 + rows * (0.9 + 0.2 * len(tasks))),
        layout="constrained",
    )
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flatten()
    for ax, ((table, size), panel) in zip(axes, panels, strict=False):
        cells = panel.pivot(index="task", columns="method", values="percent").loc[tasks]
        for method, marker in _MARKERS.items():
            values = cells[method].clip(upper=_TALLEST_BAR)
            ax.plot(
                values, tasks, marker, color=_COLOURS[method], markersize=5, label=LABELS[method]
            )
        ax.axvline(100, color="black", linewidth=0.8, linestyle="--")
        ax.grid(axis="y", color="#eeeeee")
        ax.set_title(f"{str(table).replace('_', ' ')}, {size} rows", size="medium")
    for ax in axes[len(panels) :]:
        ax.remove()
    figure.suptitle(title)
    figure.supxlabel(
        f"Test loss, % of the model's as trained (cut off at {_TALLEST_BAR})", size="medium"
    )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    _save(figure, path)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = math.ceil(count / math.ceil(count / _PANELS_PER_ROW))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(6, 3.6 * columns), 0.4 + 3 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110, metadata={"Software": None})
