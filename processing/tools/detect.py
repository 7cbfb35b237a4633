from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .. import parameters as p
from .. import qml, styles
from ..compat import POLYGONS, tr
from ..detector_tool import DetectorTool
from ..loading import Style
from ..values import Values

if TYPE_CHECKING:
    from ...core.methods.changes import Statistics


class DetectTool(DetectorTool):
    """The recommended detector, which learns weather and noise from the scene."""

    ID = "detect"
    GROUP = "detect"
    PAGE = "detect-changes.md"

    def displayName(self) -> str:
        return tr("Detect changes")

    def keywords(self) -> list[str]:
        return tr(
            "change detection,flooding,floods,inundation,water,forest loss,deforestation,"
            "clearings,clear-cut,logging,trees,buildings,construction,demolition,urban,mining,"
            "damage,disturbance,monitoring"
        ).split(",")

    def help(self) -> list[str]:
        return [
            tr(
                "Finds where, when and by how much the ground changed: lasting steps, temporary "
                "changes and single-date events. It needs only the images."
            ),
            tr(
                "Choose it to map pixels. It learns how much unchanged ground varies, so "
                "the share of false alarms is close to the one you ask for. It uses both "
                "polarisations, lets neighbouring pixels support a faint change, and allows for "
                "rain, seasons and different orbits."
            ),
            tr(
                "Fields, snow and water really change every year. To see only what is new, set "
                "'Recurring changes' to 'ignore'."
            ),
            tr(
                "What most of the scene does together counts as weather. If a flood or a harvest "
                "covers most of it, draw polygons on unchanged ground, or untick 'Ignore what the "
                "whole scene does together'. The report shows what was ignored."
            ),
        ]

    def settings(self) -> Iterable[Any]:
        rate = tr(
            "The share of unchanged pixels that may show any change over the whole series. "
            "0.01 is one in a hundred; lower it for a cleaner map with fewer faint changes."
        )
        step = tr("Smaller steps are left out. 3 dB is a doubling or halving of brightness.")
        direction = tr(
            "Keep only the steps to brighter or to darker. A temporary change then keeps one of "
            "its two steps, and its pattern reads as lasting."
        )
        stable = tr(
            "Polygons on ground that did not change, of the kinds you want to watch. Weather and "
            "noise are then learned there only. Empty: learned from the whole scene."
        )
        common = tr("Rain, seasons and calibration shift whole images. Untick to map those too.")
        recurring = tr(
            "'ignore' reports only what a place has not done before, and sets aside crops, snow, "
            "wind on water and the like. It works best with two years of images or more."
        )
        neighbours = tr("Finds fainter changes of 3 × 3 pixels or more. Edges stay sharp.")
        return [
            p.number("FALSE_ALARM", tr("False-alarm rate"), rate, 0.01, 1e-9, 0.5),
            p.number("MIN_STEP", tr("Smallest step (dB)"), step, 0, 0, 100, step=0.5),
            p.choice("DIRECTION", tr("Direction"), direction, ("both", "rises", "falls"), "both"),
            p.choice(
                "RECURRING",
                tr("Recurring changes"),
                recurring,
                ("keep", "ignore"),
                "keep",
                optional=True,
            ),
            p.features("STABLE", tr("Unchanged ground"), stable, [POLYGONS]),
            p.flag("REMOVE_COMMON", tr("Ignore what the whole scene does together"), common, True),
            p.advanced(p.flag("NEIGHBOURS", tr("Use neighbouring pixels"), neighbours, True)),
        ]

    def outputs(self) -> Iterable[Any]:
        *layers, report = super().outputs()
        meaning = tr(
            "From 0 to 1: one minus the chance that unchanged ground looks this changed. "
            "Only one unchanged pixel in a thousand reaches 0.999."
        )
        ignored = tr("How many of each pixel's changes were ignored as recurring.")
        set_aside = p.raster_output("SET_ASIDE", tr("Changes set aside"), ignored)
        set_aside.setCreateByDefault(False)  # it is empty unless they are ignored
        return [
            *layers,
            p.raster_output("CONFIDENCE", tr("Confidence"), meaning),
            set_aside,
            report,
        ]

    def scene(self, values: Values) -> dict[str, Any]:
        return {"stable": values["STABLE"]}

    def layer_styles(self, statistics: Statistics) -> dict[str, Style]:
        stops = [qml.Stop(0.99, styles.HEAT[0], tr("Below 0.99"), 0)]
        labels = ("0.99 – 0.999", "0.999 – 0.9999", "0.9999 – 0.99999", tr("Above 0.99999"))
        stops += map(qml.Stop, (0.999, 0.9999, 0.99999, 1), styles.HEAT, labels)
        confidence = Style(qml.ramp(stops, steps=True), visible=False)
        own = {"CONFIDENCE": confidence, "SET_ASIDE": Style(styles.counts(), visible=False)}
        return {**super().layer_styles(statistics), **own}
