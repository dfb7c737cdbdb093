"""SVG with attributes and no style sheet, so that a figure looks the same in the page and in a drawing program."""

from collections.abc import Iterable
from html import escape

from markupsafe import Markup

from mpifit.report.page.blocks import Drawing
from mpifit.report.page.characters import visible, width

WIDTH = 900
INK, MUTED, RULE, WASH = "#1c2733", "#5b6876", "#c9d1d9", "#eef2f5"
BLUE, PALE_BLUE, MARK = "#1b6ca8", "#a9c9e2", "#d1500a"
# The first seven stay apart under the common kinds of colour blindness.
_COLOURS = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", MARK, "#4d4d4d", "#7b52ab", "#8c8c1a", "#8c564b")

Value = str | float | None


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _number(value: float) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".")


def _safe(text: str) -> str:
    return escape(visible(text))


class Canvas:
    """Keywords are attributes, with _ for -. A `tip` is shown when the pointer rests on the element."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[str] = []

    def add(self, tag: str, text: str = "", tip: str = "", **attributes: Value) -> None:
        pairs = "".join(
            f' {name.replace("_", "-")}="{_safe(value) if isinstance(value, str) else _number(value)}"'
            for name, value in attributes.items()
            if value is not None
        )
        inner = _safe(text) + (f"<title>{_safe(tip)}</title>" if tip else "")
        self._parts.append(f"<{tag}{pairs}>{inner}</{tag}>" if inner else f"<{tag}{pairs}/>")

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: float = 13,
        *,
        anchor: str | None = None,
        fill: str | None = None,
        bold: bool = False,
        halo: bool = False,
        tip: str = "",
    ) -> None:
        """Centred on y. A halo keeps it legible over lines."""
        style: dict[str, Value] = {"font_size": size, "text_anchor": anchor, "fill": fill}
        if halo:
            style.update(stroke="#fff", stroke_width=3, stroke_linejoin="round", paint_order="stroke")
        self.add("text", text, tip, x=x, y=y + 0.35 * size, font_weight="bold" if bold else None, **style)

    def line(
        self, x1: float, y1: float, x2: float, y2: float, stroke: str = RULE, thickness: float = 1, dashes: str = ""
    ) -> None:
        self.add(
            "line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=stroke, stroke_width=thickness, stroke_dasharray=dashes or None
        )

    def box(self, x: float, y: float, across: float, down: float, fill: str, tip: str = "") -> None:
        """From a corner, in either direction."""
        self.add(
            "rect", "", tip, x=min(x, x + across), y=min(y, y + down), width=abs(across), height=abs(down), fill=fill
        )

    def dot(self, x: float, y: float, radius: float, fill: str, stroke: str = "#fff", tip: str = "") -> None:
        self.add("circle", "", tip, cx=x, cy=y, r=radius, fill=fill, stroke=stroke)

    def curve(self, xs: Iterable[float], ys: Iterable[float], **attributes: Value) -> None:
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
        self.add("polyline", "", "", points=points, **{"fill": "none", "stroke_linejoin": "round", **attributes})

    def legend(self, left: float, y: float, entries: Iterable[tuple[str, str]], right: float = WIDTH) -> float:
        """Labels with their colours, in as many lines as they need. Gives the y of the last."""
        x = left
        for label, fill in entries:
            if x > left and x + 16 + width(label, 12) > right:
                x, y = left, y + 18
            self.box(x, y - 5.5, 11, 11, fill)
            self.text(x + 16, y, label, 12, fill=MUTED)
            x += width(label, 12) + 32
        return y

    def finish(self, height: float, across: int = WIDTH) -> Drawing:
        down = round(height)
        opening = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{across}" height="{down}" viewBox="0 0 {across} {down}" '
            f'font-family="Helvetica, Arial, \'Liberation Sans\', sans-serif" fill="{INK}" role="img" '
            f'aria-label="{_safe(self._title)}"><rect width="{across}" height="{down}" fill="#fff"/>'
        )
        return Drawing(Markup("\n".join([opening, *self._parts, "</svg>"])), down)
