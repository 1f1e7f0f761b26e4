"""Which figures a report has, and each of them as files."""

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import matplotlib.style

from sweep.analysis.labels import Label
from sweep.analysis.results import Results
from sweep.figures import canvas, convergence, dimension, gains, slopes
from sweep.figures.selection import Drawing, Selection

# By heading. The page has a section for each that draws anything.
FIGURES: dict[str, Callable[[Selection], Iterable[Drawing]]] = {
    "Error against n": convergence.against_n,
    "Slopes against theory": slopes.slopes,
    "Error against CPU time": convergence.against_time,
    "Error reduction over Monte Carlo": gains.gains,
    "Error against dimension": dimension.against_d,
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

    @property
    def uri(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.images['svg']).decode()}"

    def files(self) -> dict[str, bytes]:
        return {f"figures/{self.name}.{kind}": self.images[kind] for kind in ("pdf", "png")}


@dataclass(frozen=True)
class Gallery:
    pictures: dict[str, list[Picture]]  # by heading
    left_out: list[str]


def draw_gallery(results: Results) -> Gallery:
    """Every figure, in matplotlib's default style whatever the user's own."""
    shown = Selection(results)
    with matplotlib.style.context(["default", _SETTINGS]):
        pictures = {heading: list(map(_picture, draw(shown))) for heading, draw in FIGURES.items()}
    return Gallery(pictures, list(shown.left_out()))


def _picture(drawing: Drawing) -> Picture:
    name, title, figure = drawing
    canvas.settle(figure, _PNG_DPI)
    images = {}
    for kind, metadata in _METADATA.items():
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=_PNG_DPI, metadata=metadata)
        images[kind] = image.getvalue()
    return Picture(name, Label(title), figure.get_figwidth(), images)
