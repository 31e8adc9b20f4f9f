"""The normal QQ plot of standardised differences."""

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from sagenn.rows.columns import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_qq(ax: "Axes", z: Array) -> None:
    """Draw `z` with the line for no shift and the line for a random shift of its strength."""
    normal = np.array([NormalDist().inv_cdf((i + 0.5) / len(z)) for i in range(len(z))])
    ends = np.array([-1, 1]) * np.abs(normal).max(initial=1)
    inflation = max(float(np.sqrt(np.sum(z**2) / max(len(z), 1))), 1.0)
    ax.plot(ends, ends, "--", color="#d55e00", label="No shift (i.i.d.)", zorder=3)
    ax.plot(
        ends, inflation * ends, color="#009e73", label=f"Random shift ({inflation:.1f} x noise)"
    )
    ax.scatter(normal, np.sort(z), s=12, color="#333333", zorder=4)
    ax.set(xlabel="Standard normal quantile", ylabel="Standardised difference")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
