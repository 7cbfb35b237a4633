from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFileDestination

from .. import parameters as p
from .. import qml, styles
from ..compat import tr
from ..loading import Style
from ..qml import Stop
from ..tool import Tool
from ..values import Values
from .scatterers import class_colours

if TYPE_CHECKING:
    from ...core.base.run import Run


def _kind_colours() -> list[Stop]:
    """The legend of the countryside's classes: muted for the ground, and bright for changes."""
    return [
        Stop(1, "#aca470", tr("Crops")),
        Stop(2, "#809260", tr("Grass")),
        Stop(3, "#345434", tr("Forest")),
        Stop(4, "#baa094", tr("Village")),
        Stop(5, "#d6dcde", tr("Snow")),
        Stop(6, "#365268", tr("Lake")),
        Stop(7, "#707072", tr("Car park")),
        Stop(8, "#ff1f1f", tr("New building")),
        Stop(9, "#ffd21f", tr("Clearing")),
        Stop(10, "#1fd2ff", tr("Flood")),
        Stop(11, "#ff1fd2", tr("Landfill")),
    ]


class SimulateTool(Tool):
    """Writes a simulated stack and its true changes."""

    ID = "simulate"
    GROUP = "test"
    PAGE = "check-a-result.md#test-on-simulated-data"

    def displayName(self) -> str:
        return tr("Simulate a stack")

    def keywords(self) -> list[str]:
        return tr("example,demo,sample data,synthetic,simulation").split(",")

    def help(self) -> list[str]:
        return [
            tr("Makes a speckled radar time series with known changes, and a layer of them."),
            tr(
                "Choose it to try the tools without data, or to see what a method finds and "
                "misses. 'town' has new and demolished buildings, cleared forest, a flood and "
                "passing ships. 'gaussian' and 'rayleigh' are the test stacks of Scherpenisse "
                "(2018), with four changing squares. In 'stable' nothing changes. 'complex' "
                "is a city with phase, for the scatterer tool: save its baselines too. "
                "'countryside' has four years of crops, snow, wind and rain, in which only a few "
                "buildings, clearings, floods and landfills are real changes."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        usual = tr("Empty: the scene's own.")
        scenes = ("town", "gaussian", "rayleigh", "stable", "complex", "countryside")
        step = tr("Of the squares in the Gaussian and Rayleigh stacks.")
        seed = tr("The same seed gives the same stack.")
        contrast = tr("How far a scatterer of the complex stack stands above the clutter.")
        atmosphere = tr("The standard deviation of the smooth phase of the complex stack.")
        day = tr("When the complex stack's buildings change. Empty: each on a date of its own.")
        return [
            p.choice("SCENE", tr("Scene"), tr("What to simulate."), scenes, "town"),
            p.number(
                "SIZE", tr("Width and height (pixels)"), usual, None, 10, 50_000, True, step=10
            ),
            p.number("LENGTH", tr("Number of dates"), usual, None, 5, 2000, whole=True),
            p.number("LOOKS", tr("Number of looks"), usual, None, step=0.1),
            p.advanced(p.number("STEP", tr("Step (dB)"), step, 10, 0, 60)),
            p.advanced(p.number("SEED", tr("Seed"), seed, 0, 0, 2**31 - 1, whole=True)),
            p.advanced(p.number("CONTRAST", tr("Signal to clutter (dB)"), contrast, 15, 0, 60)),
            p.advanced(p.number("ATMOSPHERE", tr("Atmosphere (radians)"), atmosphere, 1.5, 0, 100)),
            p.advanced(p.day("BREAK", tr("Break date"), day)),
        ]

    def outputs(self) -> Iterable[Any]:
        stack = tr("Linear power, or complex values; one band per date and polarisation.")
        truth = tr("In the form of a detector's Changes output.")
        classes = tr(
            "Of the complex stack: 1 persistent, 2 vanished, 3 emerged. Of the countryside: "
            "1 to 7 are kinds of unchanged ground, and 8 to 11 kinds of change."
        )
        baselines = QgsProcessingParameterFileDestination(
            "BASELINES", tr("Baselines"), tr("CSV files (*.csv)"), None, True
        )
        rare = [
            p.raster_output("CLASSES", tr("True classes"), classes),
            p.described(baselines, tr("Of the complex stack, as the scatterer tool takes them.")),
        ]
        rare[0].setCreateByDefault(False)
        return [
            p.raster_output("OUTPUT", tr("Simulated stack"), stack, optional=False),
            p.raster_output("TRUTH", tr("True changes"), truth),
            p.raster_output("BASEMAP", tr("Basemap"), tr("A picture of the scene at the start.")),
            *rare,
        ]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.simulate import Simulation, simulate

        names = ("SCENE", "SIZE", "LENGTH", "LOOKS", "STEP", "SEED", "CONTRAST", "ATMOSPHERE")
        settings = {name.lower(): values[name] for name in names}
        simulation = Simulation.of(**settings, break_date=values["BREAK"])
        simulate(simulation, outputs=outputs, run=run)
        is_complex = simulation.scene == "complex"  # QGIS cannot draw complex values
        classes = _kind_colours() if simulation.scene == "countryside" else class_colours()
        return {
            "TRUTH": Style(styles.steps(simulation.length // 2 + 1), visible=False),
            "CLASSES": Style(qml.palette(classes), visible=False),
            "OUTPUT": Style(styles.backscatter(), visible=not is_complex),
            "BASEMAP": Style(qml.colour(), visible=is_complex),
        }
