"""Name as many nodes as fit without covering each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cacheopt.arrays import Floats, Ints
from cacheopt.report.pictures.canvas import INK

FONT = 8.0  # points
SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])


def label_nodes(ax: Axes, points: Floats, on_page: Floats, radius: Floats, names: Sequence[str], order: Ints) -> None:
    """Label the nodes of `order`, first come first served. `on_page` and `radius` are in points."""
    centres, halves = on_page, np.column_stack((radius, radius))
    blocking = radius > 3.5  # a label may cover a mere dot
    page_width = ax.figure.bbox.x1 * 72 / ax.figure.dpi
    for node in order:
        half = np.array([0.3 * FONT * len(names[node]) + 1, 0.62 * FONT])
        offsets = SIDES * (half + (radius[node] + 1.5) / np.linalg.norm(SIDES, axis=1, keepdims=True))
        for offset in offsets:
            if not half[0] <= on_page[node, 0] + offset[0] <= page_width - half[0]:
                continue
            covered = (np.abs(centres - (on_page[node] + offset)) < 0.85 * halves + half).all(axis=1) & blocking
            covered[node] = False
            nearest = np.argmin(np.linalg.norm(on_page - (on_page[node] + offset), axis=1) - radius)
            if not covered.any() and (nearest == node or not blocking[nearest]):
                ax.annotate(
                    names[node],
                    tuple(points[node]),
                    tuple(offset),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=FONT,
                    color=INK,
                    bbox={"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.8},
                    zorder=6,
                    in_layout=False,
                )
                centres, halves = np.vstack((centres, on_page[node] + offset)), np.vstack((halves, half / 0.85))
                blocking = np.append(blocking, True)
                break
