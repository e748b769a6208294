"""A drawing in points, which shrinks as a whole, text included, to fit its axes."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.textpath import TextToPath

from markovsd._common.arrays import Floats
from markovsd._common.text.names import printable
from markovsd.plots.style import INK, axes, plain

FONT = 9.0
LEADING = 1.3
MARGIN = 6.0
MAX_INCHES = 30.0  # of a figure's longer side
PAGE = 500.0, 720.0  # what A4 holds within its margins
MIN_FONT = 6.1  # points, the smallest text that can be read on a page
HINTING_FACTOR = 1.1  # how much wider small print may come out on a screen
ARROW = 7.0
MAX_FORMULA_WIDTH = 200  # points; a formula cannot wrap, so a wider one is shown as text


class Label(NamedTuple):
    """Text that is ready for matplotlib, with its size."""

    text: str
    width: float
    height: float
    font: float = FONT


def words(*lines: object, font: float = FONT, wrap: int = 26) -> Label:
    """Return users' text as a label, with long lines wrapped."""
    wrapped = [
        part for line in lines for part in textwrap.wrap(plain(line).replace(r"\$", "$"), wrap)
    ]
    width = max((_extent(line, font, False)[0] for line in wrapped), default=0.0)
    return Label("\n".join(map(plain, wrapped)), width, LEADING * font * len(wrapped), font)


def formula(latex: str, otherwise: str) -> Label:
    """Return mathematics as a label, or plain text where that would be too wide or fail."""
    try:
        width, height = _extent(f"${latex}$", FONT, True)
    except ValueError:  # beyond matplotlib's mathtext
        return words(otherwise)
    if width >= MAX_FORMULA_WIDTH:
        return words(otherwise)
    return Label(f"${latex}$", width, max(height, LEADING * FONT))


@lru_cache(maxsize=4096)
def _extent(text: str, font: float, is_math: bool) -> tuple[float, float]:
    return TextToPath().get_text_width_height_descent(text, FontProperties(size=font), is_math)[:2]


@dataclass
class Picture:
    """Shapes between (0, 0) and (`width`, `height`)."""

    width: float
    height: float
    shapes: list[tuple[str, Floats, dict[str, Any]]] = field(default_factory=list)

    def add(self, kind: str, points: Any, **style: Any) -> None:
        """Add a shape, with matplotlib's keywords for it."""
        self.shapes.append((kind, np.array(points, dtype=float).reshape(-1, 2), style))

    def line(self, points: Any, **style: Any) -> None:
        """Add a line through points."""
        self.add("line", points, **{"color": INK, "linewidth": 0.9, "zorder": 1} | style)

    def polygon(self, points: Any, **style: Any) -> None:
        """Add a filled polygon."""
        self.add("polygon", points, **{"facecolor": INK, "edgecolor": "none", "zorder": 2} | style)

    def box(self, centre: Any, size: Any, rounding: float = 0.0, **style: Any) -> None:
        """Add a rectangle, perhaps rounded."""
        corners = np.array(centre) + np.outer([-0.5, 0.5], size)
        defaults = {"facecolor": "white", "edgecolor": INK, "linewidth": 1.0, "zorder": 3}
        shape = f"round,pad=0,rounding_size={rounding}"
        self.add("box", corners, boxstyle=shape, **defaults | style)

    def text(self, centre: Any, label: Label, **style: Any) -> None:
        """Add a label."""
        style = {"color": INK, "zorder": 5} | style
        self.add("text", centre, text=label.text, size=label.font, **style)

    def head(self, tip: Floats, behind: Floats, size: float = ARROW, colour: str = INK) -> None:
        """Add an arrow's head, pointing away from `behind`."""
        along = (tip - behind) / (np.hypot(*(tip - behind)) or 1.0) * size
        across = 0.38 * np.array([-along[1], along[0]])
        self.polygon([tip, tip - along + across, tip - along - across], facecolor=colour)

    def arrow(self, arc: Floats, head: float, **style: Any) -> Floats:
        """Draw an arc with its head, and return the part before the head."""
        far = np.flatnonzero(np.hypot(*(arc - arc[-1]).T) >= 0.9 * head)
        shaft = arc[: far[-1] + 1] if len(far) else arc[:1]
        along = (arc[-1] - shaft[-1]) / (np.hypot(*(arc[-1] - shaft[-1])) or 1.0)
        shaft = np.vstack([shaft, arc[-1] - 0.8 * head * along])
        self.line(shaft, **style)
        self.head(arc[-1], shaft[-1], head, style.get("color", INK))
        return shaft

    def place(self, other: "Picture", x: float, y: float) -> None:
        """Add another picture, with its lower left corner here."""
        offset = np.array([x, y])
        self.shapes += [(kind, points + offset, style) for kind, points, style in other.shapes]

    def cropped(self) -> "Picture":
        """Return the same shapes, wherever they were put, in a picture that just holds them."""
        points = np.vstack([points for _, points, _ in self.shapes])
        whole = Picture(*np.ptp(points, axis=0))
        whole.place(self, *-points.min(axis=0))
        return whole

    @property
    def _page_scale(self) -> float:
        """The scale at which it goes on a page."""
        return min(1.0, *np.divide(PAGE, (self.width + 2 * MARGIN, self.height + 2 * MARGIN)))

    @property
    def fits(self) -> bool:
        """Whether it can be read on one page."""
        fonts = (style["size"] for kind, _, style in self.shapes if kind == "text")
        return self._page_scale * min(fonts, default=FONT) >= MIN_FONT

    def show(self, ax: Axes | None) -> Axes:
        """Draw on the axes, or on a new figure of the picture's size or of a page's."""
        size = np.array([self.width, self.height]) + 2 * MARGIN
        oversize = size / max(72, size.max() / MAX_INCHES)
        inches = size / 72 * self._page_scale if self.fits else oversize
        ax = axes(ax, *inches + 0.1)
        for kind, points, style in self.shapes:
            if kind == "line":
                ax.plot(*points.T, **style)
            elif kind == "polygon":
                ax.add_patch(Polygon(points, **style))
            elif kind == "box":
                ax.add_patch(FancyBboxPatch(tuple(points[0]), *(points[1] - points[0]), **style))
            else:
                ax.add_artist(_ScaledText(*points[0], **style))
        ax.set(xlim=(-MARGIN, size[0] - MARGIN), ylim=(-MARGIN, size[1] - MARGIN), aspect="equal")
        ax.set_axis_off()
        return ax


class _ScaledText(Text):
    """Text whose size is in the units of the axes, so that it shrinks with the boxes."""

    def __init__(self, x: float, y: float, size: float, **style: Any) -> None:
        centred: dict[str, Any] = {"ha": "center", "va": "center"}
        super().__init__(x, y, size=size, in_layout=False, **centred | style)
        self._full_size = size

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        size = self._full_size * (right - left) / renderer.points_to_pixels(1.0)
        self.set_fontsize(max(1.0, size))
        super().draw(renderer)


def caption(label: Label, **style: Any) -> Picture:
    """Return a label as a picture."""
    picture = Picture(label.width, label.height)
    picture.text((label.width / 2, label.height / 2), label, **style)
    return picture


def heading(label: Label) -> Picture:
    """Return a caption in bold, which runs wider than the label was measured."""
    return caption(label._replace(width=1.15 * label.width), weight="bold")


def paragraph(lines: Sequence[str], font: float, width: float) -> Picture:
    """Set lines flush left, each wrapped to a width and none cut short."""
    rows = []
    for line in lines:
        text = " ".join(printable(line).split())
        fitting = max(10, int(0.88 * len(text) * width / (_extent(text, font, False)[0] or 1)))
        rows += textwrap.wrap(text, fitting, subsequent_indent="    ")
    widest = HINTING_FACTOR * max((_extent(row, font, False)[0] for row in rows), default=0.0)
    label = Label("\n".join(rows).replace("$", r"\$"), widest, LEADING * font * len(rows), font)
    picture = Picture(label.width, label.height)
    picture.text((0, label.height), label, ha="left", va="top")
    return picture


def row(pictures: Sequence[Picture], gap: float) -> Picture:
    """Put pictures beside one another, level at their tops."""
    whole = Picture(-gap, max(picture.height for picture in pictures))
    for picture in pictures:
        whole.place(picture, whole.width + gap, whole.height - picture.height)
        whole.width += gap + picture.width
    return whole


def column(pictures: Sequence[Picture], gap: float) -> Picture:
    """Put pictures below one another, centred."""
    height = sum(picture.height + gap for picture in pictures) - gap
    whole = Picture(max(picture.width for picture in pictures), height)
    for picture in pictures:
        whole.place(picture, (whole.width - picture.width) / 2, height - picture.height)
        height -= picture.height + gap
    return whole
