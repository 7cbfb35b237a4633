"""The piece of ground that a picture shows, and drawing rasters, outlines and a scale on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import atan2, cos, degrees, floor, log10, sin

import numpy as np

from ....base.window import Lookup, Window
from ....io.crs import WGS84, spatial_reference, transformed
from ....io.grid import Grid
from ....io.page import element, labelled, png_address
from ....io.png import paletted_png
from ....io.vectors import Features
from ....methods.filling import edges_of, fill
from ....methods.greyscale import in_grey

#: WGS 84: the semi-major axis in metres, and the square of the eccentricity.
EQUATOR_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3
#: The scale is measured over so many degrees, or units of a projection. Judgements: far above
#: rounding, and far below the distance over which it changes.
DEGREE_STEP, METRE_STEP = 1e-4, 10.0
#: The shades of grey in a picture. A judgement: as many as print shows, and fewer pack better.
GREYS = 64


@dataclass(frozen=True)
class Frame:
    """A picture whose pixels are square on the ground, with the map's y axis pointing up.

    Attributes:
        grid: Its pixels, in the coordinate system of what it shows.
        metres: The side of its middle pixel on the ground; in map units if `north` is None.
        north: Degrees clockwise from up; None if it has no place on the Earth.
    """

    grid: Grid
    metres: float
    north: float | None

    @classmethod
    def around(
        cls, points: np.ndarray, crs: str, size: tuple[int, int], margin: float = 0
    ) -> Frame:
        """The frame that just holds some points.

        Args:
            points: (2, points): x and y, not all alike.
            crs: Their system; empty for none.
            size: The picture's width and height, in pixels.
            margin: The share of their extent to add on each side.
        """
        origin = (points.min(1) + points.max(1)) / 2
        to_page, north = _to_page(origin, crs)
        placed = to_page @ (points - origin[:, None])
        metres = float((np.ptp(placed, axis=1) / size).max()) * (1 + 2 * margin) or 1.0
        corner = (placed.min(1) + placed.max(1) - metres * np.array(size)) / 2
        (a, b), (d, e) = to_map = np.linalg.inv(to_page)
        x, y = origin + to_map @ corner
        transform = x, a * metres, b * metres, y, d * metres, e * metres
        return cls(Grid(*size, tuple(map(float, transform)), crs), metres, north)

    def sample(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """`values` (rows, columns) on `grid`, in its own system, at its pixels; NaN outside."""
        rows, columns = np.ogrid[: self.grid.height, : self.grid.width]
        picture = np.full(self.grid.window[2:], np.nan, np.float32)
        places = grid.to_pixel(*self.grid.to_map(columns + 0.5, rows + 0.5))
        if lookup := Lookup.of(*places, values.shape):
            picture[lookup.inside] = values[lookup.stored.slices].take(lookup.places)
        return picture

    def scale_bar(self, unit: float, longest: float) -> str:
        """SVG for the lower left corner, in the picture's pixels.

        Args:
            unit: The height of the lettering.
            longest: The share of the picture's width that the bar may take.
        """
        most = self.metres * self.grid.width * longest
        power = 10.0 ** floor(log10(most))
        length = next(n * power for n in (5, 2, 1) if n * power <= most or n == 1)
        text = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
        text = f"{length:,g} units" if self.north is None else text
        width, left, base = length / self.metres, unit * 0.8, self.grid.height - unit * 1.2
        whole = width + unit * (1.2 + 0.58 * len(text))
        box = {"x": left - unit * 0.4, "y": base - unit * 0.7, "height": unit * 1.4}
        return element(
            "g",
            element("rect", **box, width=whole, class_="plate"),
            element("rect", x=left, y=base - unit / 6, width=width, height=unit / 3, class_="bar"),
            labelled("text", text, x=left + width + unit * 0.4, y=base + unit * 0.35),
            font_size=unit,
            class_="scale",
        )


def edges_in(outlines: Sequence[bytes], source: str, target: str) -> list[np.ndarray]:
    """The `edges_of` some `outlines` that are in the system `source`, in `target`."""
    features = Features("the sites", outlines, [{}] * len(outlines), source).projected(target)
    return list(map(edges_of, features.geometries))


def covered(outlines: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
    """(rows, columns): which `outlines`, from `edges_in`, lie on the pixels of `grid`; or -1."""
    owner = np.full(grid.window[2:], -1, np.int32)
    for number, edges in enumerate(outlines):
        columns, rows = grid.to_pixel(*edges)
        if window := Window.around(columns, rows).overlap(grid.window):
            owner[window.slices][fill(columns, rows, window)] = number
    return owner


def spread(values: np.ndarray, steps: int) -> np.ndarray:
    """The greatest of `values` (rows, columns) within an octagon that reaches so many `steps`."""
    for step in range(steps):
        wide = np.pad(values, 1, "edge")
        across = np.maximum.reduce([values, wide[1:-1, :-2], wide[1:-1, 2:]])
        wide = np.pad(across if step % 2 else values, ((1, 1), (0, 0)), "edge")
        values = np.maximum.reduce([across, wide[:-2], wide[2:]])
    return values


def grey_image(db: np.ndarray, limits: Sequence[float], greys: Sequence[int] = (0, 255)) -> str:
    """An SVG image of `db` (rows, columns), with the two `greys` at the `limits`."""
    rgba, shades = in_grey(db, *limits), np.linspace(greys[0], greys[1], GREYS).round()
    palette = [(0, 0, 0, 0), *((shade, shade, shade, 255) for shade in shades)]
    return image(np.where(rgba[..., 3], 1 + rgba[..., 0] // (256 // GREYS), 0), palette)


def image(indices: np.ndarray, palette: Sequence[Sequence[float]]) -> str:
    """An SVG image of `indices` (rows, columns) into a `palette` of RGBA from 0 to 255."""
    address = png_address(paletted_png(indices, np.array(palette)))
    return element("image", width=indices.shape[1], height=indices.shape[0], href=address)


def drawing(size: Sequence[float], title: str, *pieces: str, class_: str) -> str:
    """An inline SVG of `pieces` that fits its `size` to the page, with a `title` to read aloud."""
    box = f"0 0 {size[0]} {size[1]}"
    return element("svg", *pieces, viewBox=box, role="img", aria_label=title, class_=class_)


def _to_page(point: np.ndarray, crs: str) -> tuple[np.ndarray, float | None]:
    """(2, 2): from map units near a `point` to metres right and down; and where north is."""
    flat = np.diag([1.0, -1.0]), None
    if not crs:
        return flat
    step = DEGREE_STEP if spatial_reference(crs).IsGeographic() else METRE_STEP
    near = transformed(point[:, None] + step * np.array([[0, 1, 0], [0, 0, 1]]), crs, WGS84)
    if not (np.abs(near[1]) < 90).all():
        return flat
    longitude, latitude = np.radians(near)
    bend = 1 - ECCENTRICITY_SQUARED * sin(latitude[0]) ** 2
    parallel = EQUATOR_RADIUS * cos(latitude[0]) / bend**0.5
    meridian = EQUATOR_RADIUS * (1 - ECCENTRICITY_SQUARED) / bend**1.5
    east = parallel * np.sin(longitude[1:] - longitude[0])  # the sine also serves across 180°
    ground = np.array([east, meridian * (latitude[1:] - latitude[0])]) / step
    up = atan2(*ground[:, 1])  # the azimuth of the y axis
    return np.array([[cos(up), -sin(up)], [-sin(up), -cos(up)]]) @ ground, -degrees(up)
