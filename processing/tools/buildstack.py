from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from ..compat import tr
from ..loading import Style
from ..stack_parameters import stack_parameters, stack_request, stack_style
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class BuildStackTool(Tool):
    """Saves dated images as one raster with a band per date."""

    ID = "buildstack"
    GROUP = "prepare"
    PAGE = "load-images.md"

    def displayName(self) -> str:
        return tr("Build a stack")

    def keywords(self) -> list[str]:
        return tr("import,load,merge,combine,multitemporal").split(",")

    def help(self) -> list[str]:
        return [
            tr("Saves a set of radar images as one GeoTIFF with a dated band per image."),
            tr(
                "Choose it to check what the tools make of your images, or to clip or warp the "
                "whole series with QGIS's own tools. The report lists the dates, orbits, files "
                "and units, and all that was left out. The detectors do not need this step: "
                "they read a folder in the same way."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        return stack_parameters()

    def outputs(self) -> Iterable[Any]:
        stack = tr("Linear power, one band per date and polarisation.")
        return [
            p.raster_output("OUTPUT", tr("Stack"), stack, optional=False),
            p.report_output(tr("The dates, units, orbits and warnings, and what was left out.")),
        ]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.buildstack import build_stack

        return {"OUTPUT": stack_style(build_stack(stack_request(values), outputs=outputs, run=run))}
