from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterFile

from .. import parameters as p
from .. import qml, vectors
from ..compat import POINTS, tr
from ..loading import Style
from ..qml import Stop
from ..stack_parameters import stack_parameters, stack_request
from ..tool import Tool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


def class_colours() -> list[Stop]:
    """The legend of the classes, for the points and for the raster."""
    return [
        Stop(1, "#1f6bff", tr("Persistent")),
        Stop(2, "#ff1f1f", tr("Vanished")),
        Stop(3, "#14e03c", tr("Emerged")),
    ]


class ScatterersTool(Tool):
    """Finds persistent, vanished and emerged scatterers from the phase."""

    ID = "scatterers"
    GROUP = "methods"
    PAGE = "find-scatterers.md"

    def displayName(self) -> str:
        return tr("Vanished and emerged scatterers")

    def keywords(self) -> list[str]:
        return tr(
            "buildings,construction,demolition,urban,insar,psi,interferometry,coherence,slc"
        ).split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Finds the points that reflect steadily, such as the corners of buildings, and "
                "says which of them stayed (blue), vanished (red) or emerged (green), and when."
            ),
            tr(
                "Choose it to follow demolition and construction pixel by pixel, if you have 20 or "
                "more co-registered complex (SLC) images of one track, or their interferograms "
                "with one reference date. It needs the phase: for GRD, RTC or other amplitude "
                "images use Detect changes."
            ),
            tr(
                "After Yang, Kenduiywo and Soergel (2016). Persistent points are validated on one "
                "real town, vanished and emerged ones on simulated stacks only."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        baselines = tr(
            "A table with the columns date and bperp (metres), SNAP's export of the baselines, or "
            "any .res file of a Doris stack. Empty: the Doris files among the images; without "
            "those, heights are not estimated."
        )
        table = QgsProcessingParameterFile("BASELINES", tr("Baselines"), optional=True)
        usual = tr("Empty: from the Doris files or the simulated stack, or else Sentinel-1's.")
        wavelength = tr("0.0555 for Sentinel-1, 0.0311 for TerraSAR-X.")
        day = tr("The first date after the change, if known. Empty: each point gets its own date.")
        return [
            *stack_parameters(),
            p.described(table, baselines),
            p.number("WAVELENGTH", tr("Wavelength (m)"), f"{wavelength} {usual}", None, step=0.001),
            p.number("SLANT_RANGE", tr("Slant range (m)"), usual, None, step=1000),
            p.number("INCIDENCE", tr("Incidence angle (°)"), usual, None, 0, 90),
            p.day("BREAK", tr("Break date"), day),
            *map(p.advanced, (*_search(), *_filters())),
        ]

    def outputs(self) -> Iterable[Any]:
        classes = tr("0 none, 1 persistent, 2 vanished, 3 emerged; nodata with too few dates.")
        points = tr("With class, date of change, coherences, height and velocity.")
        return [
            p.raster_output("CLASSES", tr("Scatterer classes"), classes, optional=False),
            vectors.vector_output("POINTS", tr("Scatterers"), points, POINTS),
            p.report_output(tr("Changes per date, the thresholds and what each filter removed.")),
        ]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.methods.scatterers.settings import Radar, Settings
        from ...core.workflows.scatterers.search import map_scatterers

        named = {**values, "BREAK_DATE": values["BREAK"]}
        settings, geometry = (
            {field.name: named[field.name.upper()] for field in fields(kind)}
            for kind in (Settings, Radar)
        )
        map_scatterers(
            stack_request(values),
            Settings(**settings),
            baselines=values["BASELINES"],
            geometry=geometry,
            outputs=outputs,
            run=run,
        )
        return {
            "CLASSES": Style(qml.palette(class_colours()), visible="POINTS" not in outputs),
            "POINTS": Style(vectors.categories("class", class_colours(), points=True)),
        }


def _search() -> list[Any]:
    dispersion = tr("A candidate's amplitude varies by at most this share of its mean.")
    coherence = tr("How steady a point's phase must be, from 0 to 1.")
    dates = tr("A change nearer than this to either end of the series is not found.")
    around = tr("How far a point may differ from the points around it.")
    reverse = tr("Tick if heights and velocities have the wrong sign. The classes stay the same.")
    return [
        p.number("DISPERSION", tr("Largest amplitude dispersion"), dispersion, 0.4, 0, 1),
        p.number("COHERENCE", tr("Least temporal coherence"), coherence, 0.8, 0, 1),
        p.number("MIN_DATES", tr("Least dates on either side"), dates, 5, 4, 1000, whole=True),
        p.number("HEIGHT_RANGE", tr("Heights to search (± m)"), around, 150, 0, 2000),
        p.number("VELOCITY_RANGE", tr("Velocities to search (± mm/yr)"), around, 50, 0, 2000),
        p.flag("REVERSE_PHASE", tr("Reverse the sign of the phase"), reverse),
    ]


def _filters() -> list[Any]:
    def window(name: str, label: str, help: str, default: int) -> Any:
        help += " " + tr("An odd number of pixels; 1 turns the filter off.")
        return p.number(name, label, help, default, 1, 99, whole=True, step=2)

    isolated = tr("Removes a point with no other of its class in the window.")
    outnumbered = tr("Removes a point if another class is commoner in the window.")
    unlike = tr("Removes a persistent point whose velocity is unlike the others in the window.")
    tolerance = tr("The largest difference from the mean of the window. The paper uses 0.5.")
    limit = tr("Removes faster persistent points. The paper uses 2. Empty: no limit.")
    everything = tr(
        "As in the paper. Otherwise the window filters keep points that are too coherent to be "
        "chance, such as a lone mast."
    )
    return [
        window("ISOLATION_WINDOW", tr("Window for isolated points"), isolated, 5),
        window("MAJORITY_WINDOW", tr("Window for outnumbered points"), outnumbered, 5),
        window("VELOCITY_WINDOW", tr("Window for velocities"), unlike, 3),
        p.number("VELOCITY_TOLERANCE", tr("Velocity tolerance (mm/yr)"), tolerance, 5),
        p.number("MAX_VELOCITY", tr("Velocity limit (± mm/yr)"), limit, None),
        p.flag("FILTER_ALL", tr("Filter points that are beyond doubt too"), everything),
    ]
