"""Learning curves, as gaps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, FixedLocator, NullFormatter, StrMethodFormatter

_LINEAR_BELOW = 0.1
_MOST_DECADES = 12
_DASHES = ("--", ":", "-.")
"""Each baseline also has its own colour, and the legend lists them from the top down, with their gaps."""


def draw_curves(
    axes: Any, curves: Mapping[str, Sequence[Sequence[float]]], baselines: Mapping[str, float]
) -> None:
    """`curves` are pairs of steps and gap; `baselines` are gaps. Away from 0, both scales are logarithmic."""
    for name, curve in curves.items():
        axes.plot(*np.array(curve, dtype=float).reshape(-1, 2).T, marker=".", label=name)
    shown = {name: gap for name, gap in baselines.items() if name != "optimal" and np.isfinite(gap)}
    for place, name in enumerate(sorted(shown, key=shown.__getitem__, reverse=True)):
        style = {"color": f"C{len(curves) + place}", "linestyle": _DASHES[place % len(_DASHES)]}
        axes.axhline(shown[name], linewidth=1.3, label=f"{name}: {shown[name]:z.3g}%", **style)
    gaps = [*shown.values(), *(gap for curve in curves.values() for _, gap in curve), 0.0]
    gaps = [gap for gap in gaps if gap is not None and np.isfinite(gap)]
    # With ticks on both sides of 0, their labels need more room.
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.3 if min(gaps) > -_LINEAR_BELOW else 0.8)
    first = min((steps for curve in curves.values() for steps, _ in curve if steps), default=1)
    decades = 10 ** (np.floor(np.log10(first)) + np.arange(_MOST_DECADES))
    axes.set_xscale("symlog", linthresh=decades[0], linscale=0.3)
    axes.xaxis.set_major_locator(FixedLocator([0, *decades]))  # matplotlib's own may put one next to 0
    axes.set_xticks([], minor=True)
    axes.set_xlim(left=0)
    axes.set(xlabel="training steps", ylabel="gap (%)", ylim=(1.5 * min(gaps), 1.5 * max(*gaps, 1)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
