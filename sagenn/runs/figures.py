"""The figures of a run's report."""

import math
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from sagenn.diagnostics.shift import ShiftDiagnostics
from sagenn.rows.columns import Array
from sagenn.summaries.survival import Point

_STYLES = {"own": ("Your model", "#888888", "o"), "adapted": ("Adapted", "#0072b2", "o")}
_TABLE_COLOUR = "#d55e00"
_LONGEST_LABEL = 28


def means_figure(cells: pd.DataFrame, outcome: str) -> Figure:
    """For each of `cells`, the mean prediction before and after, and the table's mean."""
    figure = Figure(figsize=(5.2, 1.3 + 0.27 * max(len(cells), 3)), layout="constrained")
    ax, lines = figure.subplots(), range(len(cells))
    ax.hlines(lines, cells["own"], cells["adapted"], color="#bbbbbb", zorder=1)
    for key, (label, colour, marker) in _STYLES.items():
        ax.plot(cells[key], lines, marker, color=colour, label=label)
    if cells["table"].notna().any():
        style = {"color": _TABLE_COLOUR, "markersize": 13, "markeredgewidth": 2}
        ax.plot(cells["table"], lines, "|", label="The table", **style)  # type: ignore[arg-type]
    ax.set_yticks(lines, [_plain(label) for label in cells["label"]])
    ax.set(xlabel=f"Mean of {_plain(outcome)}", ylim=(len(cells) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return figure


def calibration_figure(curves: dict[str, pd.DataFrame]) -> Figure:
    """Observed against predicted means, for the user's model and the adapted one."""
    figure = Figure(figsize=(4.8, 3.8), layout="constrained")
    ax = figure.subplots()
    start = float(curves["adapted"]["predicted"].mean())
    ax.axline((start, start), slope=1, color="black", linewidth=0.8, linestyle="--", label="Ideal")
    for key, curve in curves.items():
        label, colour, marker = _STYLES[key]
        points = curve["predicted"], curve["observed"], 1.96 * curve["error"]
        ax.errorbar(*points, color=colour, marker=marker, markersize=4, elinewidth=0.7, label=label)
    ax.set(xlabel="Predicted", ylabel="Observed, with 95% limits")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize="small")
    return figure


class Panel(NamedTuple):
    """A cell's mean survival with the user's model and the adapted one, and the table's figures."""

    label: str
    times: Array
    own: Array
    adapted: Array
    points: list[Point]


def survival_figure(panels: list[Panel], unit: str) -> Figure:
    """The curves before and after, with the table's figures and any 95% limits on them."""
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(2.6 + 2.4 * columns, 0.9 + 2.6 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for ax, panel in zip(axes, panels, strict=False):
        for key, (label, colour, _) in _STYLES.items():
            ax.plot(panel.times, getattr(panel, key), color=colour, label=label)
        for point in panel.points:
            limits = {"xerr" if point.is_median else "yerr": 1.96 * point.error}
            ax.errorbar(point.time, point.value, fmt="D", color=_TABLE_COLOUR, **limits)
        ax.set(title=_plain(panel.label), xlabel=_plain(unit), xlim=(0, None))
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(panels) :]:
        ax.remove()
    if any(panel.points for panel in panels):
        axes[0].plot([], [], "D", color=_TABLE_COLOUR, label="The table")
    axes[0].set(ylabel="Share without the event")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return figure


def qq_figure(diagnostics: ShiftDiagnostics) -> Figure:
    """The standardised differences between the table and the source."""
    figure = Figure(figsize=(4.8, 3.6), layout="constrained")
    diagnostics.plot(figure.subplots())
    return figure


def _plain(label: str) -> str:
    """Short, and never taken for mathematics."""
    short = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
    return short.replace("$", r"\$")
