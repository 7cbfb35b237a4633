"""The places on show, each in a colour of its own, and how their numbers are worded."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..core.inspection.evidence import Evidence
from ..core.methods.sites import targets
from ..processing.compat import tr

#: Readable on light and dark, and unlike the red and blue of rises and falls.
COLOURS = ("#12a37f", "#b061e0", "#d19a00", "#e8569e", "#7f9a1e", "#1aa7b8", "#b0714a", "#7c86a8")


@dataclass(frozen=True)
class Trace:
    """One place in the plot and on the map."""

    evidence: Evidence
    colour: str

    @property
    def name(self) -> str:
        if event := self.evidence.place.event:
            return tr("Site {0}").format(event.site)
        if self.evidence.pixel:
            return tr("Row {0}, column {1}").format(*self.evidence.pixel)
        return tr("Area of {0:,} pixels").format(self.evidence.pixels)


def kind_name(kind: str) -> str:
    """A site's `kind` in the user's language."""
    return {
        targets.LASTING_RISE: tr("lasting rise"),
        targets.LASTING_FALL: tr("lasting fall"),
        targets.TEMPORARY_RISE: tr("temporary rise"),
        targets.TEMPORARY_FALL: tr("temporary fall"),
        targets.UNSETTLED: tr("unsettled"),
    }.get(kind, kind)


def decibels(value: float, signed: bool = False) -> str:
    """Such as "−3.5 dB", or a dash for NaN. With `signed`, a positive value gets a plus."""
    if math.isnan(value):
        return "–"
    return format(value, "+.1f" if signed else ".1f").replace("-", "−") + " dB"
