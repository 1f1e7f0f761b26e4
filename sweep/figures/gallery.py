"""Which figures a report has, and each of them as files."""

import base64
import contextlib
import gc
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from sweep.analysis.labels import Label
from sweep.analysis.results import Results
from sweep.figures import canvas, convergence, dimension, gains, levels, slopes
from sweep.figures.selection import Drawing, Selection

# By heading. The page has a section for each that draws anything.
FIGURES: dict[str, Callable[[Selection], Iterable[Drawing]]] = {
    "Error against n": convergence.against_n,
    "Slopes against theory": slopes.slopes,
    "Error against CPU time": convergence.against_time,
    "Error reduction over Monte Carlo": gains.gains,
    "Error against dimension": dimension.against_d,
    "Corrections by level": levels.against_level,
    "Cost against tolerance": levels.against_tolerance,
}

_PNG_DPI = 300
# With a fixed salt and no dates, the same store gives the same bytes.
_SETTINGS = {"svg.hashsalt": "rqmc-sweep"}
_METADATA: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


@dataclass(frozen=True)
class Picture:
    name: str
    title: Label
    inches: float
    images: dict[str, bytes]
    narrow: bytes | None = None  # an SVG one column wide, if the figure is wider

    @property
    def uri(self) -> str:
        return _uri(self.images["svg"])

    @property
    def narrow_uri(self) -> str | None:
        return _uri(self.narrow) if self.narrow else None

    def files(self) -> dict[str, bytes]:
        return {f"figures/{self.name}.{kind}": self.images[kind] for kind in ("pdf", "png")}


@dataclass(frozen=True)
class Gallery:
    pictures: dict[str, list[Picture]]  # by heading
    left_out: list[str]


def draw_gallery(results: Results) -> Gallery:
    """Every figure, in matplotlib's default style whatever the user's own."""
    shown = Selection(results)
    with matplotlib.style.context(["default", _SETTINGS]), _collecting_by_hand():
        pictures = {heading: list(map(_picture, draw(shown))) for heading, draw in FIGURES.items()}
    return Gallery(pictures, list(shown.left_out()))


@contextlib.contextmanager
def _collecting_by_hand() -> Iterator[None]:
    """Figures are made of so many objects that the garbage collector took a sixth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    gc.freeze()  # so that a collection looks only at what the figures have made
    try:
        yield
    finally:
        gc.unfreeze()
        if was_enabled:
            gc.enable()


def _picture(drawing: Drawing) -> Picture:
    gc.collect()  # the earlier figures
    inches, narrow = drawing.figure.get_figwidth(), None
    if drawing.narrow and inches > canvas.COLUMN:
        narrow = _images(drawing.narrow(), ["svg"])["svg"]
    images = _images(drawing.figure, _METADATA)
    return Picture(drawing.name, Label(drawing.title), inches, images, narrow)


def _images(figure: Figure, kinds: Iterable[str]) -> dict[str, bytes]:
    canvas.settle(figure, _PNG_DPI)
    images = {}
    for kind in kinds:
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=_PNG_DPI, metadata=_METADATA[kind])
        images[kind] = image.getvalue()
    return images


def _uri(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
