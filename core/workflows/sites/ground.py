"""Where the pixels of a stack lie on the ground, and how much of it they cover."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.window import Window
from ...io.grid import Grid, PixelAreas
from ...methods.outlines import trace_parts
from ...methods.sites.stitching import Piece
from ...stack.radar_geometry import RadarGeometry
from ...stack.stack import Stack

#: Square metres in a hectare.
HECTARE = 10_000


@dataclass(frozen=True)
class Ground:
    """Outlines and measures sites, on a map or in radar geometry.

    Attributes:
        grid: The stack's.
        geometry: What places it, if it is in radar geometry.
        areas: Of its pixels otherwise.
    """

    grid: Grid
    geometry: RadarGeometry | None
    areas: PixelAreas

    @classmethod
    def of(cls, stack: Stack) -> Ground:
        """That of `stack`."""
        return cls(stack.grid, RadarGeometry.of_stack(stack), PixelAreas.of(stack.grid))

    @property
    def crs(self) -> str:
        """Of the outlines; empty if nothing places the stack."""
        return self.geometry.grid.mesh_crs if self.geometry else self.grid.crs

    @property
    def pixel_area(self) -> float:
        """Of the pixel in the middle, in m²."""
        middle = np.array([[self.grid.width], [self.grid.height]]) / 2
        return float(self._pixel_areas(*middle)[0])

    def area(self, site: Piece) -> float:
        """Of a `site`, in m²."""
        _, row, start, end = site.runs.T
        return float(((end - start) * self._pixel_areas((start + end) / 2, row + 0.5)).sum())

    def outline(self, site: Piece) -> bytes:
        """A WKB multipolygon around a `site`.

        In radar geometry the control points give its shape, which keeps it from folding over on a
        slope. Where each pixel has a position of its own, that of a middle pixel places it.
        """
        if self.geometry is None:
            return trace_parts(site.runs, self.grid.to_map)
        _, row, start, end = site.runs[[len(site.runs) // 2]].T
        column, mesh = (start + end) // 2, self.geometry.grid.own_mesh
        own = self.geometry.positions(Window.around(column, row), row, column)
        east, north = (own - mesh.at(column + 0.5, row + 0.5)).ravel()

        def to_map(columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x, y = mesh.at(*np.broadcast_arrays(columns, rows))
            return x + east, y + north

        return trace_parts(site.runs, to_map)

    def _pixel_areas(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if self.geometry is None:
            return self.areas.at(columns, rows)
        at = self.geometry.grid.own_mesh.at
        across = at(columns + 0.5, rows) - at(columns - 0.5, rows)
        down = at(columns, rows + 0.5) - at(columns, rows - 0.5)
        return np.abs(across[0] * down[1] - across[1] * down[0])
