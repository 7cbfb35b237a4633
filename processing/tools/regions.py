from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import styles, vectors
from ..compat import POLYGONS, tr
from ..loading import Style
from ..preselection import change_layer
from ..result_tool import ResultTool
from ..values import Values

if TYPE_CHECKING:
    from ...core.base.run import Run


class RegionsTool(ResultTool):
    """Draws polygons around neighbouring pixels that changed together."""

    ID = "regions"
    GROUP = "results"
    PAGE = "make-polygons.md"

    def displayName(self) -> str:
        return tr("Change regions")

    def keywords(self) -> list[str]:
        return tr(
            "polygons,polygonize,vectorise,vectorize,hectares,area,patches,outlines,shapefile"
        ).split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Draws a polygon around neighbouring pixels that changed at the same time and in "
                "the same direction, with its dates, step, pattern, area and confidence."
            ),
            tr(
                "Choose it to list, filter and count changes, or to play them with the Temporal "
                "Controller. A smallest area of a few pixels removes most false alarms. A place "
                "that changed twice gets two polygons."
            ),
        ]

    def inputs(self) -> Iterable[Any]:
        area = tr("Smaller regions are left out. A Sentinel-1 pixel covers 100 to 900 m².")
        spread = tr(
            "Also join neighbours whose changes are this many images apart. Try 1 or 2 where "
            "gradual or weak changes fall into fragments."
        )
        confidence = tr("Empty: that of the same run, if it is in the project or the same folder.")
        return [
            p.changes(),
            p.number("MIN_AREA", tr("Smallest area (m²)"), area, 0, step=100),
            p.number("DATE_SPREAD", tr("Date spread (images)"), spread, 0, 0, 100, whole=True),
            p.advanced(p.raster("CONFIDENCE", tr("Confidence"), confidence, optional=True)),
        ]

    def preselected(self) -> Mapping[str, Any]:
        return {"CHANGES": change_layer()}

    def outputs(self) -> Iterable[Any]:
        help = tr("A GeoPackage, whose other layers stay, or a Shapefile, GeoJSON or FlatGeobuf.")
        return [vectors.vector_output("OUTPUT", tr("Change regions"), help, POLYGONS, False)]

    def execute(self, values: Values, outputs: Mapping[str, str], run: Run) -> Mapping[str, Style]:
        from ...core.workflows.regions import map_regions

        map_regions(
            values["CHANGES"],
            output=outputs["OUTPUT"],
            min_area=values["MIN_AREA"],
            date_spread=values["DATE_SPREAD"],
            confidence=values["CONFIDENCE"],
            elsewhere=self.elsewhere,
            run=run,
        )
        classes = vectors.classes_of(styles.patterns(), alpha=110)
        return {"OUTPUT": Style(vectors.categories("pattern", classes, during=vectors.DURING))}
