"""The map of all sites over the backdrop, with its scale, north arrow and legend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from ..layer import KIND_COLOURS
from . import wording
from .frame import Frame, covered, drawing, edges_in, grey_image, image, spread
from .tally import Tally, on_earth

# These are all judgements. They set how the map looks, and no result.
#: The picture's width and height in pixels: 180 by 120 mm at about 170 to the inch.
SIZE = (1200, 800)
#: The height of the strip below it, where the scale bar and the north arrow hide no site.
STRIP = 64
#: The share of the extent that is left free on each side, with a backdrop and without.
MARGIN, BARE_MARGIN = 0.01, 0.12
#: In pixels: the height of the lettering, the width of an outline, and the radius of a dot.
LETTERS, LINE, DOT = 19.0, 2, 5
#: Dots shrink until they cover no more than this share of the map.
MAX_DOTTED = 0.06
#: From 0 to 255: how opaque a site is inside its outline, and the greys of the backdrop, which is
#: pale so that the sites stand out.
FILL, BACKDROP_GREYS = 190, (95, 245)
#: An outline has this share of its colour's brightness.
EDGE_SHADE = 0.55
#: A number may stand in so many directions from its site, at these multiples of its own radius. It
#: stands on a site that has so many times its area.
DIRECTIONS, DISTANCES, ROOMY = 12, (1.7, 3.0, 4.4, 6.0), 8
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
    if not (backdrop or tally.sites):
        return ""
    crs = backdrop.grid.crs if backdrop else tally.crs

    def on_map(*points: np.ndarray) -> np.ndarray:
        found = np.array(points)
        return transformed(found, tally.crs, crs) if crs and tally.crs and found.size else found

    west, east, south, north = tally.boxes
    corners = [on_map(west, south), on_map(east, north)]
    edges = [backdrop.grid.to_map(*backdrop.grid.window.outline)] if backdrop else []
    extent = np.hstack([*corners, *edges])
    extent = extent[:, np.isfinite(extent).all(0)]
    frame = Frame.around(extent, crs, SIZE, MARGIN if backdrop else BARE_MARGIN)
    pixels = np.array(frame.grid.to_pixel(*on_map(*tally.points)))
    ground = ""
    if backdrop:
        db = frame.sample(backdrop.db, backdrop.grid)
        ground = grey_image(db, backdrop.limits, BACKDROP_GREYS)
    sites, sizes = _sites(tally, pixels, frame)
    picture = drawing(
        (SIZE[0], SIZE[1] + STRIP),
        "Map of the sites",
        element("rect", width=SIZE[0], height=SIZE[1], class_="ground"),
        ground,
        sites,
        _numbers(tally, pixels, sizes),
        element("g", frame.scale_bar(LETTERS, 0.25), transform=f"translate(0 {STRIP - 10})"),
        "" if frame.north is None else _north_arrow(frame.north),
        class_="map",
    )
    return element("figure", picture, _legend(tally, backdrop is not None))


def swatch(kind: str) -> str:
    """A small square in the colour of a `kind`."""
    return element("span", class_="swatch", style=f"background:{KIND_COLOURS[kind]}")


def _sites(tally: Tally, pixels: np.ndarray, frame: Frame) -> tuple[str, np.ndarray]:
    """One image of all sites, in which small ones are dots; and the pixels inside each outline."""
    kinds = list(wording.MEANINGS)
    codes = np.array([1 + kinds.index(s.kind) for s in tally.sites], np.uint8)
    outlined = np.flatnonzero([bool(site.outline) for site in tally.sites])
    outlines = edges_in([tally.sites[n].outline for n in outlined], tally.crs, frame.grid.crs)
    owner = covered(outlines, frame.grid)
    inside = np.append(codes[outlined], np.uint8(0))[owner]
    is_edge = (spread(owner, LINE) != owner) | (spread(-owner, LINE) != -owner)
    picture = inside + (inside > 0) * np.where(is_edge, 2, 1) * len(kinds)

    sizes = np.zeros(len(codes))
    sizes[outlined] = np.bincount(owner.ravel() + 1, minlength=len(outlined) + 1)[1:]
    small = (sizes < pi * DOT**2) & ((pixels >= 0) & (pixels.T < SIZE).T).all(0)
    if small.any():
        radius = min(DOT, round(sqrt(MAX_DOTTED * owner.size / small.sum() / pi)))
        dots = np.zeros_like(picture)
        column, row = pixels[:, small][:, ::-1].astype(int)  # the first by rank is drawn last
        dots[row, column] = codes[small][::-1]
        dots = spread(dots, radius)
        if radius == DOT:
            rims = spread(dots, LINE)
            picture = np.where(rims, rims + 2 * len(kinds), picture)
        picture = np.where(dots, dots, picture)
    colours = [tuple(bytes.fromhex(KIND_COLOURS[kind][1:])) for kind in kinds]
    looks = ((1, 255), (1, FILL), (EDGE_SHADE, 255))  # of dots, insides and outlines
    shades = [(*np.multiply(rgb, shade), alpha) for shade, alpha in looks for rgb in colours]
    return image(picture, [(0, 0, 0, 0), *shades]), sizes


def _numbers(tally: Tally, pixels: np.ndarray, sizes: np.ndarray) -> str:
    """The ranks of the leading sites, each beside its site and clear of the others."""
    radius, (width, height) = LETTERS * 0.85, SIZE
    points = pixels[0] + 1j * pixels[1]
    turns = np.exp(1j * (2 * pi * np.arange(DIRECTIONS) / DIRECTIONS - pi / 3))
    shown = [one for one in zip(tally.leading, points, sizes) if np.isfinite(one[1])]
    taken = [point for _, point, size in shown if size < ROOMY * pi * radius**2]
    lines, labels = [], []
    for site, point, size in shown:
        is_roomy = size >= ROOMY * pi * radius**2
        rim = 0 if is_roomy else max(sqrt(size / pi), DOT)
        distances = [0.0] * int(is_roomy) + [rim + radius * far for far in DISTANCES]
        places = point + np.outer(distances, turns).ravel()
        x, y = places.real, places.imag
        is_free = (np.minimum(x, width - x) > radius) & (np.minimum(y, height - y) > radius)
        room = np.abs(places[:, None] - taken).min(1, initial=2 * radius)
        place = places[np.argmax(is_free * room)]
        taken.append(place)
        start = point + DOT * np.exp(1j * np.angle(place - point))  # clear of a dot
        ends = {"x1": start.real, "y1": start.imag, "x2": place.real, "y2": place.imag}
        lines += [element("line", **ends, class_="halo"), element("line", **ends)]
        text = str(site.site)
        letters = LETTERS * min(1, 2.3 / len(text))
        labels += [
            element("circle", cx=place.real, cy=place.imag, r=radius),
            labelled("text", text, x=place.real, y=place.imag + letters / 3, font_size=letters),
        ]
    return element("g", *lines, *labels, class_="ranks")


def _north_arrow(north: float) -> str:
    return element(
        "g",
        element("path", d="M0-7L10 24 0 17-10 24Z"),
        labelled("text", "N", y=-11, font_size=LETTERS),
        transform=f"translate({SIZE[0] - STRIP / 2} {SIZE[1] + STRIP / 2}) rotate({north:.1f})",
        class_="north",
    )


def _legend(tally: Tally, has_backdrop: bool) -> str:
    present = {site.kind for site in tally.sites}
    kinds = (kind for kind in wording.MEANINGS if kind in present)
    entries = (element("span", swatch(k), labelled("span", k.capitalize())) for k in kinds)
    notes = ["Numbers are the ranks of the leading sites. Small sites are drawn as dots."]
    notes *= bool(tally.sites)
    notes += ["The grey picture is the mean of the radar images."] * has_backdrop
    return element(
        "figcaption", element("div", *entries, class_="legend"), labelled("p", " ".join(notes))
    )
