"""A picture laid out at its printed size: a heading, rows of panels, and a caption.

Lengths are in points. The layout is worked out here, and not by matplotlib's engines, because each
legend takes a strip of its own whose height depends on how it wraps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from string import ascii_lowercase
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.textpath import text_to_path

from surefit.errors import printable
from surefit.show.pictures import ticks

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS, DASHES = "os^Dv<>P", ("-", "--", "-.", ":")
# What is sampled is blue, and what is proved is orange. The fills are opaque, for EPS.
SAMPLED, SAMPLED_FILL, PROVED, PROVED_FILL, GREY = (
    COLOURS[0],
    "#BFDCEE",
    COLOURS[1],
    "#FBE3CF",
    "0.45",
)

PREDICTED_FILL = "#F3B98F"
_TEXT, _SMALL, _LINE = 8, 7, 1.35
_MARGIN, _GAP = 4, 7
_MILLIMETRE = 72 / 25.4
_MOST_HEADING_LINES = 8
_TALLEST = 230 * _MILLIMETRE  # what a journal's page has room for
_LEAST_SQUEEZE, _LEAST_HEIGHT = 0.62, 42  # of a panel: as a share of its usual height, and at all
_DISPENSABLE = "pairs", "map", "residuals", "profiles"  # in the order in which they are left out

Panel = Callable[[Any], None]  # draws on the axes


class Panels(NamedTuple):
    """Some panels under one legend."""

    panels: Sequence[Panel | None]  # None leaves a place empty
    least_width: float = 150
    shape: float = 0.72  # height over width
    tallest: float = 165
    widest: float = 480
    across: int = 0  # so many to a row, if they have room
    fallback: Sequence[Panel] = ()  # if they have not


@dataclass
class Picture:
    heading: list[str]  # what was fitted, and what was found
    parts: dict[str, Panels | None]
    caption: Mapping[str, str] = field(default_factory=dict)  # by the part that it is about, or ""
    together: Sequence[tuple[str, str]] = ()  # parts that share a row where they fit in one


@cache
def _other_scripts() -> list[str]:
    """Installed fonts for Chinese, Japanese and Korean, which matplotlib's own lacks."""
    words = "CJK", "WenQuanYi", "YaHei", "PingFang", "Hiragino Sans", "Malgun", "Arial Unicode"
    names = {font.name for font in fontManager.ttflist if any(x in font.name for x in words)}
    return sorted(names, key=lambda name: ("Sans" not in name, name))[:3]


def style() -> Any:
    return matplotlib.rc_context({
        "font.family": [*matplotlib.rcParams["font.family"], *_other_scripts()],
        "text.parse_math": False,  # a $ in a user's label is not the start of a formula
        "text.usetex": False, "text.hinting": "no_hinting",
        "font.size": _TEXT, "axes.labelsize": _TEXT, "axes.titlesize": _TEXT, "axes.titlepad": 4,
        "axes.titlelocation": "left", "axes.labelpad": 2.5, "axes.linewidth": 0.6,
        "axes.spines.top": False, "axes.spines.right": False,
        "lines.linewidth": 1.1, "lines.markersize": 3, "patch.linewidth": 0.7,
        "figure.autolayout": False, "figure.constrained_layout.use": False,
        "pdf.fonttype": 42, "ps.fonttype": 42,  # journals refuse Type 3 fonts
    })  # fmt: skip


@cache
def _length(text: str, size: float) -> float:
    font = FontProperties(size=size)
    return 1.05 * text_to_path.get_text_width_height_descent(text, font, False)[0]


def wrapped(text: str, width: float, size: float = _TEXT) -> list[str]:
    """A word that is longer than a line is cut. Lines do not break at a no-break space."""
    lines = [""]
    for word in printable(text.replace("\n", " ")).split(" "):
        joined = f"{lines[-1]} {word}" if lines[-1] else word
        if _length(joined, size) <= width:
            lines[-1] = joined
        elif _length(word, size) <= width:
            lines.append(word)
        else:
            most = max(1, int(len(word) * width / _length(word, size) * 0.9))
            lines += [word[k : k + most] for k in range(0, len(word), most)]
    return [line.replace("\xa0", " ") for line in lines if line]


def laid_out(
    picture: Picture, shown: Sequence[str], millimetres: float, is_default: bool
) -> Figure:
    """A default picture is squeezed to fit a page, and then loses parts. Its height is guessed
    first, since drawing is slow."""
    width, shown, left_out = millimetres * _MILLIMETRE, list(shown), list[str]()
    spare = [name for name in _DISPENSABLE if name in shown and is_default]
    excess = 0.0  # by which the guess has been seen to fall short
    while True:
        fixed, panels = _guessed_height(picture, shown, width - 2 * _MARGIN)
        squeeze = min(1, (_TALLEST - fixed - excess) / panels) if is_default else 1
        if squeeze < _LEAST_SQUEEZE and spare and set(shown) - {spare[0], "text"}:
            left_out.append(spare.pop(0))
            shown.remove(left_out[-1])
            continue
        page = _filled(picture, shown, left_out, _Page(width, max(squeeze, _LEAST_SQUEEZE)))
        if not is_default or page.depth + _MARGIN <= _TALLEST or squeeze < _LEAST_SQUEEZE:
            return page.finished()
        excess += page.depth + _MARGIN - _TALLEST + _GAP


def _guessed_height(picture: Picture, shown: Sequence[str], width: float) -> tuple[float, float]:
    """Of the text and the labels, and of the panels' frames."""
    texts = [*picture.heading, " ".join(picture.caption.get(part, "") for part in ["", *shown])]
    fixed, frames = (
        sum(1 + len(text) * 0.52 * _TEXT // width for text in texts) * _TEXT * _LINE,
        0.0,
    )
    for section in _sections(picture, shown, width):
        panels, across = _arranged(section, width)
        rows, wide = math.ceil(len(panels) / across), min(width / across - 38, section.widest)
        fixed += 30 + 39 * rows
        frames += rows * min(max(wide * section.shape, min(wide, 60)), section.tallest)
    return fixed + 30, frames


def _arranged(section: Panels, width: float) -> tuple[Sequence[Panel | None], int]:
    """The panels, and how many go in a row."""
    most = max(1, int(width // section.least_width))
    if 0 < section.across <= most:
        return section.panels, section.across
    panels = section.fallback or section.panels
    return panels, math.ceil(len(panels) / math.ceil(len(panels) / most))


def _filled(picture: Picture, shown: Sequence[str], left_out: Sequence[str], page: _Page) -> _Page:
    if "text" in shown:
        for text in picture.heading:
            page.write(text, _TEXT, "black", _MOST_HEADING_LINES)
    sections = list(_sections(picture, shown, page.width))
    if sum(map(bool, (panel for section in sections for panel in section.panels))) > 1:
        page.letters = (a + b for a in ["", *ascii_lowercase] for b in ascii_lowercase)
    for panels in sections:
        page.draw(panels)
    if "text" in shown:
        page.depth += _GAP
        said = [text for part, text in picture.caption.items() if not part or part in shown]
        said += [
            f"Left out to fit the page, unless `show` names them: {', '.join(left_out)}."
        ] * bool(left_out)
        page.write(" ".join(" ".join(said).split()), _SMALL, "0.25")
    return page


def _sections(picture: Picture, shown: Sequence[str], width: float) -> Iterator[Panels]:
    parts = {name: own for name, own in picture.parts.items() if own and name in shown}
    for first, second in picture.together:
        if first in parts and second in parts:
            a, b = parts[first], parts[second]
            joined = [*a.panels, *b.panels]
            if not b.across and (len(joined) * a.least_width <= width or not a.across):
                parts[first] = a._replace(panels=joined, across=0)
                del parts[second]
    yield from parts.values()


class _Page:
    """Filled from the top. Things get their places last, when the height is known."""

    def __init__(self, width: float, squeeze: float) -> None:
        self.squeeze, self.letters = squeeze, iter(list[str]())
        self.figure = Figure(figsize=(width / 72, 10), dpi=144)
        self.full, self.width, self.depth = width, width - 2 * _MARGIN, float(_MARGIN)
        self._frames: list[tuple[Any, float, float, float, float]] = []
        self._texts: list[tuple[Any, float]] = []
        self._legends: list[tuple[Any, float]] = []

    def write(self, text: str, size: float, colour: str, most: int | None = None) -> None:
        lines = wrapped(text, self.width, size)
        if most and len(lines) > most:
            lines[most - 1 :] = ["…"]
        for line in lines:
            self.depth += size * _LINE
            made = self.figure.text(0, 0, line, size=size, color=colour, va="baseline")
            self._texts.append((made, self.depth - 0.3 * size))

    def draw(self, section: Panels) -> None:
        panels, across = _arranged(section, self.width)
        cell = self.width / across
        made = [panel and self._axes(panel, cell) for panel in panels]
        self.depth += _GAP
        self._legend([axes for axes in made if axes])
        rows_of = [made[k : k + across] for k in range(0, len(made), across)]
        # Ticks depend on the frame, and the frame on their labels: twice round settles both.
        lefts = [30.0] * across
        for _ in range(2):
            width = (self.width - sum(lefts)) / across - 2 * _MARGIN
            width = min(max(width, 20), section.widest)
            height = min(max(width * section.shape, min(width, 60)), section.tallest)
            height = max(height * self.squeeze, min(height, _LEAST_HEIGHT))
            for axes in filter(None, made):
                axes.set_position([0.1, 0.1, width / self.full, height / 720])
                _wrap_labels(axes, width, height)
            lefts = [
                max((self._overhang(axes)[0] for axes in made[j::across] if axes), default=0)
                for j in range(across)
            ]
        width = min(max((self.width - sum(lefts)) / across - 2 * _MARGIN, 20), section.widest)
        for row in rows_of:
            _, above, below = map(max, zip(*(self._overhang(a) for a in row if a), strict=True))
            self.depth += above + _MARGIN
            for j, axes in enumerate(row):
                left = _MARGIN + sum(lefts[: j + 1]) + j * (width + 2 * _MARGIN)
                self._frames += [(axes, left, self.depth, width, height)] if axes else []
            self.depth += height + below

    def _axes(self, panel: Panel, cell: float) -> Any:
        axes = self.figure.add_axes((0.1, 0.1, cell / self.full, 0.1))
        axes.tick_params(labelsize=ticks.SIZE, length=2.5, width=0.6, pad=2)
        axes.tick_params(which="minor", length=1.3, width=0.4)
        panel(axes)
        if letter := next(self.letters, ""):
            style: dict[str, Any] = {
                "textcoords": "offset points",
                "weight": "bold",
                "ha": "right",
                "gid": "letter",
            }
            axes.annotate(letter, (0, 1), (-6, 6), xycoords="axes fraction", **style)
        return axes

    def _overhang(self, axes: Any) -> tuple[float, float, float]:
        """How far its labels reach to the left of its frame, above it and below it."""
        whole, frame, unit = axes.get_tightbbox(), axes.bbox, 72 / self.figure.dpi
        left, above, below = frame.x0 - whole.x0, whole.y1 - frame.y1, frame.y0 - whole.y0
        return left * unit, above * unit, below * unit

    def _legend(self, made: Sequence[Any]) -> None:
        entries: dict[str, Any] = {}
        for axes in made:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                entries.setdefault("\n".join(wrapped(label, self.width - 25, _SMALL)), handle)
        rows: list[list[str]] = []
        room = 0.0
        for label in entries:
            needed = 3.4 * _SMALL + max(_length(line, _SMALL) for line in label.split("\n"))
            if needed > room:
                rows.append([])
                room = self.width
            rows[-1].append(label)
            room -= needed
        for row in rows:
            legend = self.figure.legend(
                [entries[label] for label in row], row, ncols=len(row), loc="upper left",
                frameon=False, fontsize=_SMALL, borderpad=0, borderaxespad=0, handlelength=1.7,
                handletextpad=0.5, columnspacing=1.2,
            )  # fmt: skip
            self._legends.append((legend, self.depth))
            self.depth += _SMALL * _LINE * (1 + max(label.count("\n") for label in row)) + 1

    def finished(self) -> Figure:
        height, x = self.depth + _MARGIN, _MARGIN / self.full
        self.figure.set_size_inches(self.full / 72, height / 72)
        for axes, left, top, width, tall in self._frames:
            bottom = 1 - (top + tall) / height
            axes.set_position([left / self.full, bottom, width / self.full, tall / height])
        for text, depth in self._texts:
            text.set_position((x, 1 - depth / height))
        for legend, depth in self._legends:
            legend.set_bbox_to_anchor((x, 1 - depth / height))
        return self.figure


def _wrap_labels(axes: Any, width: float, height: float) -> None:
    def fitted(text: str, room: float) -> str:
        return "\n".join(wrapped(text, room)[:4])

    axes.set_title(fitted(axes.get_title("left"), width + _MARGIN))
    axes.set_xlabel(fitted(axes.get_xlabel(), width + 2 * _MARGIN))
    axes.set_ylabel(fitted(axes.get_ylabel(), height + 2 * _GAP))
