"""Self-contained HTML pages with plots, for the tools' reports.

Every function returns HTML and escapes the text that it is given. Only `pieces` are not escaped:
they are what other functions here have returned.
"""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, Callable

from ..base.dependencies import install_hint, optional
from ..base.errors import readable

#: The colours of a rise and a fall in plots.
RISE = "#e8590c"
FALL = "#1c7ed6"

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
       max-width: 56em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin-top: 1.8em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2em 1.4em .2em 0; text-align: left; border-bottom: 1px solid #dde2e8; }
img { max-width: 100%; }
"""
#: matplotlib is not thread-safe, and two tools may finish together.
_PLOT_LOCK = threading.Lock()


def document(title: str, *pieces: str, style: str = "") -> str:
    """A whole page: `title` as its name and heading, and then the `pieces`. `style` adds CSS."""
    return readable(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f"<title>{escape(title)}</title><style>{_STYLE}{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(pieces) + "\n</body></html>\n"
    )


def element(tag: str, *pieces: str, **attributes: object) -> str:
    """An element of HTML or SVG with an end `tag`, around the `pieces`.

    In the names of `attributes`, `_` stands for `-` and is dropped at the end, as in `class_`.
    Floats are written with six digits.
    """
    listed = ""
    for name, value in attributes.items():
        text = f"{value:g}" if isinstance(value, float) else str(value)
        listed += f' {name.rstrip("_").replace("_", "-")}="{escape(text)}"'
    return f"<{tag}{listed}>{''.join(pieces)}</{tag}>"


def labelled(tag: str, text: str, **attributes: object) -> str:
    """An `element` with this `tag` and these `attributes` around plain `text`."""
    return element(tag, escape(text), **attributes)


def png_address(png: bytes) -> str:
    """The address that holds a `png` file itself, for an attribute."""
    return f"data:image/png;base64,{base64.b64encode(png).decode('ascii')}"


def section(heading: str, *pieces: str) -> str:
    """A `heading` of the second level, and then the `pieces`."""
    return "\n".join((f"<h2>{escape(heading)}</h2>", *pieces))


def paragraph(text: str) -> str:
    """A paragraph of plain `text`."""
    return f"<p>{escape(text)}</p>"


def bullets(items: Iterable[object]) -> str:
    """A list with a bullet for each of `items`, shown as `str` shows them."""
    return f"<ul>{_each('li', items)}</ul>"


def table(rows: Iterable[Iterable[object]], header: Sequence[str] = ()) -> str:
    """A table of `rows` below the column names in `header`, if any. Cells go through `str`."""
    lines = [_each("th", header)] if header else []
    lines += [_each("td", row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def plot(draw: Callable[[Any], None], caption: str, size: tuple[float, float] = (8, 3)) -> str:
    """An embedded PNG image of a plot; without matplotlib, a paragraph on how to install it.

    Args:
        draw: Draws on the empty matplotlib figure that it is given.
        caption: The image's alternative text.
        size: Width and height, in inches.
    """
    with _PLOT_LOCK:
        figures = optional("matplotlib.figure")
        if figures is None:
            return paragraph(f"This plot needs matplotlib; {install_hint('matplotlib')}.")
        figure = figures.Figure(figsize=size, dpi=130, constrained_layout=True)
        draw(figure)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
        image = io.BytesIO()
        figure.savefig(image, format="png")
    return f'<img alt="{escape(caption)}" src="{png_address(image.getvalue())}">'


def _each(tag: str, items: Iterable[object]) -> str:
    return "".join(f"<{tag}>{escape(str(item))}</{tag}>" for item in items)
