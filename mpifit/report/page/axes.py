"""Scales with round ticks, and the frame of a plot."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpifit.report.page.blocks import minus
from mpifit.report.page.characters import width
from mpifit.report.page.svg import INK, MUTED, WASH, Canvas

_TICK_SIZE = 11


def round_below(value: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on, in either direction, that is not above a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next((power * factor for factor in (5, 2) if power * factor <= value), power)


def padded(low: float, high: float, by: float = 0.05) -> tuple[float, float]:
    """Never empty, even if the values are all equal."""
    room = by * (high - low) if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1.0
    return low - room, high + room


@dataclass(frozen=True)
class Scale:
    """From values to pixels. With `log`, the ends must be positive."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False
    whole: bool = False  # ticks only at integers

    def __call__(self, value: Any) -> Any:
        low, high, at = (np.log(v) if self.log else v for v in (self.low, self.high, value))
        return self.start + (at - low) / (high - low) * (self.end - self.start)

    def ticks(self, spacing: float) -> list[tuple[float, str]]:
        most = max(4.0, abs(self.end - self.start) / spacing)
        if self.log:
            return [(v, f"{v:,.10g}" if 1e-4 < v < 1e7 else f"{v:.0e}".replace("e-0", "e-")) for v in self._logs(most)]
        step = max(round_below(2 * (self.high - self.low) / most), float(self.whole))
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        values = (step * i for i in range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1))
        return [(value, minus(f"{value:,.{decimals}f}" if decimals < 6 else f"{value:.7g}")) for value in values]

    def _logs(self, most: float) -> list[float]:
        """Powers of ten, and 2 and 5 times them if there is room."""
        first, last = math.floor(math.log10(self.low)), math.floor(math.log10(self.high))
        for factors in ((1, 2, 5), (1, 3), (1,)):
            values = [factor * 10.0**power for power in range(first, last + 1) for factor in factors]
            if len(values := [value for value in values if self.low <= value <= self.high]) <= most + 1:
                return values
        return values[:: -math.ceil(len(values) / (most + 1))]


def x_axis(canvas: Canvas, x: Scale, y: float, label: str = "") -> None:
    """It takes 24 pixels below y, or 42 with a label."""
    canvas.line(x.start, y, x.end, y, MUTED)
    longest = max((width(text, _TICK_SIZE) for _, text in x.ticks(44)), default=0)
    for value, text in x.ticks(max(44, 2.4 * longest)):
        canvas.line(x(value), y, x(value), y + 4, MUTED)
        if x(value) + width(text, _TICK_SIZE) / 2 < x.end + 16:
            canvas.text(x(value), y + 14, text, _TICK_SIZE, anchor="middle", fill=MUTED)
    if label:
        canvas.text((x.start + x.end) / 2, y + 33, label, 12, anchor="middle", fill=INK)


def y_axis(canvas: Canvas, y: Scale, x: Scale, label: str = "") -> None:
    """Labels to the left of the plot, and faint rules across it. The axis's own label stands above."""
    for value, text in y.ticks(36):
        canvas.line(x.start, y(value), x.end, y(value), WASH)
        canvas.text(x.start - 6, y(value), text, _TICK_SIZE, anchor="end", fill=MUTED)
    if label:
        canvas.text(x.start, y.end - 12, label, 12)
