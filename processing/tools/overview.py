from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import qml
from ..compat import tr
from ..loading import Style
from ..stack_parameters import stack_parameters, stack_request
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class OverviewTool(Tool):
    """Summarises a stack in a colour composite and in statistics over time."""

    ID = "overview"
    GROUP = "prepare"
    PAGE = "detect-changes.md#take-a-first-look"

    def displayName(self) -> str:
        return tr("Overview of a stack")

    def keywords(self) -> list[str]:
        return tr("quicklook,preview,color,rgb,reactiv,ships,vessels").split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Shows a whole time series as one picture. Steady ground is grey. Ground that "
                "varies is coloured by the date on which it was brightest: red at the start, "
                "then yellow, green in the middle, cyan, and blue at the end."
            ),
            tr(
                "Choose it for a first look before any detection. New buildings and passing "
                "ships stand out; short darkening, such as a flood, shows only faintly. It tests "
                "nothing, so use a detector for dates and sizes."
            ),
            tr("After REACTIV, by Colin Koeniguer and others."),
        ]

    def inputs(self) -> Iterable[Any]:
        return stack_parameters()

    def outputs(self) -> Iterable[Any]:
        composite = tr("Hue is time, saturation is variability, brightness is backscatter.")
        mean = tr("The mean power in dB, with a band per polarisation.")
        dispersion = tr("The standard deviation of the amplitude over its mean, per polarisation.")
        return [
            p.raster_output("OUTPUT", tr("Colour composite"), composite, optional=False),
            p.raster_output("MEAN", tr("Mean image"), mean),
            p.raster_output("DISPERSION", tr("Amplitude dispersion"), dispersion),
        ]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.methods.maps import COLOUR_RANGE
        from ...core.workflows.overview import map_overview

        overview = map_overview(stack_request(values), outputs=outputs, run=run)
        band = next(n for n, baseline in enumerate(overview.speckle_dispersion) if baseline >= 0)
        baseline, (low, high) = overview.speckle_dispersion[band], overview.stretch[band].round(1)
        dispersion = qml.grey(0, round(baseline + 2 * COLOUR_RANGE, 2), band + 1)
        return {
            "OUTPUT": Style(qml.colour()),
            "DISPERSION": Style(dispersion, visible=False),
            "MEAN": Style(qml.grey(low, high, band + 1), visible=False),
        }
