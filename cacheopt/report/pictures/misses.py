"""Misses against the size of the caches."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cacheopt.report.pictures import canvas
from cacheopt.report.text import amount, shortened


def plot_misses(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """The table of `compare` with a `log` and `sizes`. Plans are drawn thick, and no covered row enters the shade."""
    canvas.require_numbers(canvas.require_columns(table, ("method", "cache", "hit_ratio", "least_misses")), "hit_ratio")
    ax, sizes = canvas.axes_or_new(ax, 4.6), table.drop_duplicates("cache")
    requests = (table["misses"] / (1 - table["hit_ratio"])).median()
    lines = []
    for index, (method, rows) in enumerate(table.groupby("method", sort=False)):
        style = {"color": canvas.colour(index), "marker": canvas.MARKERS[index % len(canvas.MARKERS)], "ms": 4.5}
        width = 1.2 if (rows["kind"] == "policy").all() else 2.6
        lines.append((*ax.plot(rows["cache"], 1 - rows["hit_ratio"], lw=width, **style), shortened(method, 30)))  # type: ignore[arg-type]
    if sizes["che_hit_ratio"].notna().any():
        drawn = ax.plot(sizes["cache"], 1 - sizes["che_hit_ratio"], ":", color=canvas.FAINT)
        lines.append((*drawn, "LRU by Che, if drawn"))
    least = sizes["least_misses"] / table.attrs.get("requests", requests)
    if least.notna().any():
        lines.append((*ax.plot(sizes["cache"], least, "--", color=canvas.INK), "bound"))
        ax.fill_between(sizes["cache"], 0, least, color=canvas.INK, alpha=0.06, lw=0)
    canvas.style(ax)
    unit = table.attrs.get("units", {}).get("size")
    ax.set_xscale("log" if sizes["cache"].min() > 0 else "linear")
    ax.set_xticks(sizes["cache"], [amount(size, unit, 4) for size in sizes["cache"]])
    ax.minorticks_off()
    ax.set_ylim(bottom=0)
    canvas.number_ticks(ax.yaxis, "ratio")
    ax.set(xlabel="all caches together", ylabel="requests that miss every cache")
    handles, labels = zip(*lines, strict=True)
    canvas.legend_beside(ax, handles, list(labels))
    return canvas.finished(ax)
