"""Pages that hold everything they show, so that they can be mailed, and opened with no network."""

import base64
import io
import numbers
import re
import warnings
from dataclasses import dataclass
from functools import cache

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure
from matplotlib.text import Text

from calibrate.report.style import readable
from calibrate.storage.files import csv_text
from calibrate.version import __version__


@dataclass(frozen=True)
class Picture:
    """A figure for the `figure` macro. `image` and `numbers` are data URIs."""

    image: str
    alt: str
    caption: str
    numbers: str
    file_name: str
    width: int
    height: int


def png(figure: Figure) -> bytes:
    """The figure, drawn once. No text in it is read as mathematics, except the powers of ten on a log axis."""
    for text in figure.findobj(Text):
        if "$" in text.get_text() and not text.get_text().startswith(r"$\mathdefault"):
            text.set_text(re.sub(r"(?<!\\)\$", r"\\$", text.get_text()))
    buffer = io.BytesIO()
    # savefig would lay the figure out in a dry run first.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|constrained_layout")
        figure.canvas.print_png(buffer, metadata={"Software": None})  # type: ignore[attr-defined]
    return buffer.getvalue()


def embed(figure: Figure, *, alt: str, caption: str, numbers: pd.DataFrame) -> Picture:
    """A figure of `style.new_figure` as an inline image, with the numbers behind it (no index) as a CSV download."""
    width, height = figure.canvas.get_width_height()
    return Picture(
        image=_data_uri("image/png", png(figure)),
        alt=alt,
        caption=caption,
        numbers=_data_uri("text/csv;charset=utf-8", csv_text(numbers).encode(errors="replace")),
        file_name=("-".join(re.findall(r"\w+", alt.lower())[:6]) or "figure") + ".csv",
        width=width,
        height=height,
    )


def render(template_name: str, **context: object) -> str:
    return _environment().get_template(template_name).render(version=__version__, **context)


def _data_uri(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _cell(value: object, digits: int = 3) -> object:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, numbers.Real):
        return readable(float(value), digits)
    return "–" if value is None or value is pd.NA or value is pd.NaT else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(str(__package__)),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(readable=readable, cell=_cell)
    return environment
