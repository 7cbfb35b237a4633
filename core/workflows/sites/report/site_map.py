"""The map of all sites over the backdrop, with its scale, north arrow and legend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, pi, sqrt

import numpy as np
from osgeo import gdal

from ....base.run import Run
from ....base.window import Window
from ....engine.threads import in_threads
from ....io.crs import transformed
from ....io.gdal_calls import reading
from ....io.grid import Grid
from ....io.page import element, labelled
from ....io.raster import Raster
from ....methods.greyscale import grey_limits
from . import wording
from .frame import Frame, covered, drawing, grey_image, image, spread
from .tally import Tally, on_earth

# These are all judgements. They set how the map looks, and no result.
#: The picture's width and height in pixels: 180 by 126 mm at about 170 to the inch.
SIZE = (1200, 840)
#: The share of the extent that is left free on each side, with a backdrop and without.
MARGIN, BARE_MARGIN = 0.01, 0.12
#: In pixels: the height of the lettering, the width of an outline, and the radius of a dot.
LETTERS, LINE, DOT = 19.0, 2, 4
#: Dots shrink until they cover no more than this share of the map.
MAX_DOTTED = 0.06
#: How opaque a site is inside its outline, from 0 to 255.
FILL = 150
#: A number may stand in so many directions from its site, and at these multiples of its radius.
DIRECTIONS, DISTANCES = 12, (2.0, 3.2, 4.6, 6.2)
#: The backdrop's pixels along the side of a piece that is read at once: 16 MB.
READ_SIDE = 2048


@dataclass(frozen=True)
class Backdrop:
    """The mean backscatter, with no more pixels than the map can show.

    Attributes:
        db: (rows, columns); NaN where missing.
        grid: Of those.
        limits: The dB to draw black and white.
    """

    db: np.ndarray
    grid: Grid
    limits: Sequence[float]

    @classmethod
    def read(cls, path: str, limits: Sequence[float], run: Run) -> Backdrop:
        """Average the raster at `path` down, piece by piece, and from its overviews if it has any.

        Args:
            path: A BACKDROP output.
            limits: As its run stored them; empty to choose some.
            run: For threads, progress and cancelling.
        """
        whole = Raster.open(path).grid
        step = ceil(max(whole.width, whole.height) / min(SIZE))
        rows, columns = min(step, whole.height), min(step, whole.width)
        grid = replace(whole, transform=whole.affine, crs=on_earth(whole.crs), gcps=())
        grid = grid.coarsened(rows, columns)

        def read(piece: Window) -> np.ndarray:
            top, left, height, width = piece
            stored = left * columns, top * rows, width * columns, height * rows
            with reading(path) as dataset:
                band = dataset.GetRasterBand(1)
                return band.ReadAsArray(*stored, width, height, resample_alg=gdal.GRIORA_Average)

        pieces = list(grid.window.split((ceil(READ_SIDE / step),) * 2))
        db = np.empty(grid.window[2:], np.float32)
        for piece, values in zip(pieces, in_threads(read, pieces, run)):
            db[piece.slices] = values
        return cls(db, grid, limits or grey_limits(db))


def site_map(tally: Tally, backdrop: Backdrop | None) -> str:
    """The HTML of the map of a `tally`; empty if there is neither a site nor a `backdrop`."""
    placed = np.isfinite(tally.points).all(0)
    if not (backdrop or placed.any()):
        return ""
    crs = backdrop.grid.crs if backdrop else tally.crs

    def on_map(*points: np.ndarray) -> np.ndarray:
        found = np.array(points)
        return transformed(found, tally.crs, crs) if crs and tally.crs and found.size else found

    west, east, south, north = tally.boxes[:, placed]
    corners = [on_map(west, south), on_map(east, north)]
    edges = [backdrop.grid.to_map(*backdrop.grid.window.outline)] if backdrop else []
    extent = np.hstack([*corners, *edges])
    extent = extent[:, np.isfinite(extent).all(0)]
    frame = Frame.around(extent, crs, SIZE, MARGIN if backdrop else BARE_MARGIN)
    pixels = np.full(tally.points.shape, np.nan)
    pixels[:, placed] = frame.grid.to_pixel(*on_map(*tally.points[:, placed]))
    picture = drawing(
        SIZE,
        "Map of the sites",
        grey_image(frame.sample(backdrop.db, backdrop.grid), backdrop.limits) if backdrop else "",
        _sites(tally, pixels, frame),
        _numbers(tally, pixels),
        frame.scale_bar(LETTERS, 0.2),
        "" if frame.north is None else _north_arrow(frame.north),
        class_="map",
    )
    return element("figure", picture, _legend(tally, backdrop is not None))


def swatch(kind: str) -> str:
    """A small square in the colour of a `kind`."""
    return element("span", class_="swatch", style=f"background:{wording.colour_of(kind)}")


def _sites(tally: Tally, pixels: np.ndarray, frame: Frame) -> str:
    """An image of the sites, whose size does not grow with their number. Small ones are dots."""
    kinds = list(wording.MEANINGS)
    codes = np.array([1 + kinds.index(wording.known_kind(s.kind)) for s in tally.sites], np.uint8)
    outlined = np.flatnonzero([bool(site.outline) for site in tally.sites])
    owner = covered([tally.sites[n].outline for n in outlined], tally.crs, frame.grid)
    inside = np.append(codes[outlined], np.uint8(0))[owner]
    is_edge = (spread(owner, LINE) != owner) | (spread(-owner, LINE) != -owner)
    picture = np.where(is_edge | (inside == 0), inside, inside + len(kinds))

    sizes = np.zeros(len(codes))
    sizes[outlined] = np.bincount(owner.ravel() + 1, minlength=len(outlined) + 1)[1:]
    small = (sizes < pi * DOT**2) & ((pixels >= 0) & (pixels.T < SIZE).T).all(0)
    if small.any():
        radius = min(DOT, int(sqrt(MAX_DOTTED * owner.size / small.sum() / pi)))
        dots = np.zeros_like(picture)
        column, row = pixels[:, small][:, ::-1].astype(int)  # the first by rank is drawn last
        dots[row, column] = codes[small][::-1]
        dots = spread(dots, radius)
        if radius == DOT:
            picture[spread(dots, 1) > 0] = 2 * len(kinds) + 1
        picture = np.where(dots, dots, picture)
    colours = [tuple(bytes.fromhex(wording.colour_of(kind)[1:])) for kind in kinds]
    shades = [(*colour, alpha) for alpha in (255, FILL) for colour in colours]
    return image(picture, [(0, 0, 0, 0), *shades, (255, 255, 255, 255)])


def _numbers(tally: Tally, pixels: np.ndarray) -> str:
    """The ranks of the leading sites, each beside its site and clear of the others."""
    radius, (width, height) = LETTERS * 0.85, SIZE
    points = pixels[0] + 1j * pixels[1]
    turns = np.exp(1j * (2 * pi * np.arange(DIRECTIONS) / DIRECTIONS - pi / 3))
    offsets = np.array([radius * far * turn for far, turn in product(DISTANCES, turns)])
    shown = [(site, point) for site, point in zip(tally.leading, points) if np.isfinite(point)]
    taken, lines, labels = [point for _, point in shown], [], []
    for site, point in shown:
        x, y = (point + offsets).real, (point + offsets).imag
        is_free = (np.minimum(x, width - x) > radius) & (np.minimum(y, height - y) > radius)
        is_free &= (y < height - 3 * LETTERS) | (x > width / 3)  # the scale bar
        is_free &= (y > 6 * LETTERS) | (x < width - 6 * LETTERS)  # the north arrow
        room = np.abs((point + offsets)[:, None] - taken).min(1)
        place = point + offsets[np.argmax(is_free * np.minimum(room, 1.95 * radius))]
        taken += [place, place + (place - point) / abs(place - point) * radius / 3]
        ends = {"x1": point.real, "y1": point.imag, "x2": place.real, "y2": place.imag}
        lines += [element("line", **ends, class_="halo"), element("line", **ends)]
        text = "–" if site.site is None else str(site.site)
        size = LETTERS * min(1, 2.3 / len(text))
        labels += [
            element("circle", cx=place.real, cy=place.imag, r=radius),
            labelled("text", text, x=place.real, y=place.imag + size * 0.35, font_size=size),
        ]
    return element("g", *lines, *labels, class_="ranks")


def _north_arrow(north: float) -> str:
    return element(
        "g",
        element("circle", r=36, class_="plate"),
        element("path", d="M0-10L11 26 0 18-11 26Z"),
        labelled("text", "N", y=-14, font_size=LETTERS),
        transform=f"translate({SIZE[0] - 52} 52) rotate({north:.1f})",
        class_="north",
    )


def _legend(tally: Tally, has_backdrop: bool) -> str:
    present = {wording.known_kind(site.kind) for site in tally.sites}
    kinds = (kind for kind in wording.MEANINGS if kind in present)
    entries = (element("span", swatch(k), labelled("span", k.capitalize())) for k in kinds)
    notes = ["Numbers are the ranks of the leading sites. Small sites are drawn as dots."]
    notes *= bool(tally.sites)
    notes += ["The grey picture is the mean of the radar images."] * has_backdrop
    return element(
        "figcaption", element("div", *entries, class_="legend"), labelled("p", " ".join(notes))
    )
