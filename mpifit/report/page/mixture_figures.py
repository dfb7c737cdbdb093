"""The restarts of mixtures, and the classes along the alignment."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mpifit.arrays import Floats, Ints
from mpifit.report.page.axes import Scale, round_below, x_axis, y_axis
from mpifit.report.page.blocks import Drawing, Results
from mpifit.report.page.characters import shortened, width
from mpifit.report.page.svg import BLUE, MUTED, PALE_BLUE, WASH, WIDTH, Canvas, colour

_SINGLE_SITES = 200


def restarts(fits: Sequence[Results]) -> Drawing:
    canvas, down = Canvas("Where the restarts ended"), 46 if len(fits) > 1 else 80
    labels = [shortened(fit["model"], 13, 260) for fit in fits]
    gaps = [np.sort(np.maximum(fit["lnl"] - fit["restarts"]["lnl"], 0)) for fit in fits]
    worst = max(1.0, *(own[-1] for own in gaps))
    x = Scale(-0.02 * worst, 1.03 * worst, max(width(label, 13) for label in labels) + 18, WIDTH - 140)
    for row, (fit, own) in enumerate(zip(fits, gaps, strict=True)):
        y, reached = 6 + down * (row + 0.5), fit["restarts"]["reached_best"]
        canvas.line(x.start, y, x.end, y, WASH, 2)
        canvas.text(x.start - 10, y, labels[row], anchor="end")
        canvas.text(x.end + 14, y, f"{reached:,} of {len(own):,} at the best", 12, fill=MUTED)
        # Dots that would hide one another are stacked, as far as the row allows.
        places = [round(x(gap) / 7) for gap in own]
        heights, seen = Counter(places), Counter[int]()
        for rank, (gap, place) in reversed(list(enumerate(zip(own, places, strict=True)))):
            offset = (seen[place] - (heights[place] - 1) / 2) * min(8, (down - 14) / heights[place])
            seen[place] += 1
            canvas.dot(x(gap), y + offset, 4, BLUE if rank < reached else PALE_BLUE, BLUE, f"{gap:.2f} below the best")
    x_axis(canvas, x, 8 + down * len(fits), "log-likelihood below the mixture's best fit")
    return canvas.finish(down * len(fits) + 52)


def window_means(probabilities: Floats) -> tuple[Floats, Ints]:
    """With the windows' edges. They hold whole codons, or the three positions would show as noise."""
    sites = len(probabilities)
    window = 1 if sites <= _SINGLE_SITES else 3 * round(round_below(sites / 180))
    edges = np.append(np.arange(0, sites - window + 1, window), sites)  # the last one takes the remainder
    return np.add.reduceat(probabilities, edges[:-1]) / np.diff(edges)[:, None], edges


def along_alignment(probabilities: Floats) -> tuple[Drawing, int]:
    """With the number of sites in a window."""
    canvas, (sites, classes) = Canvas("Class probabilities along the alignment"), probabilities.shape
    means, windows = window_means(probabilities)
    top = canvas.legend(44, 12, [(f"Class {c + 1}", colour(c)) for c in range(classes)]) + 20
    x, y = Scale(0, sites, 44, WIDTH - 24, whole=True), Scale(0, 1, top + 170, top)
    y_axis(canvas, y, x)
    edges = x(np.repeat(windows, 2)[1:-1])
    for c, tops in reversed(list(enumerate(np.cumsum(means, axis=1).T))):
        canvas.curve([x.start, *edges, x.end], [y.start, *y(np.repeat(tops, 2)), y.start], fill=colour(c))
    x_axis(canvas, x, y.start, "site")
    return canvas.finish(y.start + 44), int(windows[1])
