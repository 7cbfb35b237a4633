from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFileDestination, QgsRasterLayer

from .. import parameters as p
from ..compat import tr
from ..loading import Style
from ..stack_parameters import stack_parameters, stack_request, stack_style
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class CubeTool(Tool):
    """Creates a NetCDF cube, or adds new dates to one."""

    ID = "cube"
    GROUP = "prepare"
    PAGE = "build-a-cube.md"

    def displayName(self) -> str:
        return tr("Build or extend a cube")

    def keywords(self) -> list[str]:
        return tr("netcdf,hdf5,datacube,archive,monitoring,append").split(",")

    def help(self) -> list[str]:
        return [
            tr("Keeps a radar time series in one NetCDF file that grows as new images arrive."),
            tr(
                "Choose it to monitor an area: run it again with the same output, and only the "
                "new dates are added, even if the file dialog speaks of replacing. Every tool "
                "takes the cube as its input, and QGIS and xarray open it. Writing needs the "
                "Python package h5py; reading does not."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        return stack_parameters()

    def outputs(self) -> Iterable[Any]:
        files = tr("NetCDF files (*.nc);;HDF5 files (*.h5)")
        cube = QgsProcessingParameterFileDestination("OUTPUT", tr("Cube"), files)
        return [p.described(cube, tr("A new file, or a cube to add the images to."))]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.cube import update_cube

        self._path = outputs["OUTPUT"]
        return {"OUTPUT": stack_style(update_cube(stack_request(values), path=self._path, run=run))}

    def postProcessAlgorithm(self, context: Any, _feedback: Any) -> dict[str, Any]:
        """Show the new dates in the layers that have the cube open."""
        path = Path(self._path).as_posix()
        layers = context.project().mapLayers().values() if context.project() else ()
        sources = {
            layer: layer.source()
            for layer in layers
            if isinstance(layer, QgsRasterLayer) and path in layer.source().replace("\\", "/")
        }
        # The NetCDF library remembers the old dates for as long as any layer holds the file.
        for is_open in (False, True):
            for layer, source in sources.items():
                layer.setDataSource(source if is_open else "", layer.name(), "gdal")
        return {}
