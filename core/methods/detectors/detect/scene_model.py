"""All that `detect` learns from a scene: its form in a result's record, and in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from .noise_model import NoiseModel, rounded
from .normalisation import sustained_range

#: The user is warned that offsets may be more than weather beyond these dB: their sustained range,
#: and their whole range, which includes rain days. Judgements.
USUAL_SUSTAINED_RANGE, USUAL_RANGE = 3.0, 6.0
#: Beyond this `NoiseModel.drift`, dates are so alike that only large changes stand out, and the
#: user is warned. A judgement.
USUAL_DRIFT = 5.0
#: The user is warned if a smaller share of the sample is unchanged. A judgement: a little above
#: the share that `training` keeps whatever it shows.
FEW_UNCHANGED = 0.3


@dataclass(frozen=True)
class SceneModel:
    """What the unchanged ground of a scene does.

    Attributes:
        orbits: A number from 0 for each date's viewing geometry.
        offsets: (polarisations, dates): the dB that each date shares across the scene.
        blend: The weight of the first polarisation in the blend.
        spacing: Pixels from the middle of a window to its neighbours.
        noise_models: One per view: for each channel, that of its pixels and that of its windows.
        alarm_shares: (channels,): each one's share of the false alarms.
        unchanged: How many pixels of the sample were taken to be unchanged.
        sampled: How many pixels of the sample could be tested.
    """

    orbits: list[int]
    offsets: np.ndarray
    blend: float
    spacing: int
    noise_models: list[NoiseModel]
    alarm_shares: np.ndarray
    unchanged: int
    sampled: int

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> SceneModel:
        """The model in a `record` from `to_record`."""
        return cls(
            orbits=record["orbits"],
            offsets=np.array(record["offsets"], np.float32),
            blend=record["blend"],
            spacing=record["reach"],
            noise_models=list(map(NoiseModel.from_record, record["variations"])),
            alarm_shares=np.array(record["allowances"], np.float32),
            unchanged=record["unchanged"],
            sampled=record["sampled"],
        )

    def to_record(self) -> dict[str, Any]:
        """The model for JSON. The keys are part of the released file format."""
        return {
            "orbits": self.orbits,
            "offsets": rounded(self.offsets),
            "blend": self.blend,
            "reach": self.spacing,
            "variations": [model.to_record() for model in self.noise_models],
            "allowances": rounded(self.alarm_shares),
            "unchanged": self.unchanged,
            "sampled": self.sampled,
        }

    @property
    def offset_range(self) -> float:
        """dB from the lowest offset to the highest, in the polarisation where that is most."""
        return float(np.ptp(self.offsets, axis=1).max())

    @property
    def date_scales(self) -> np.ndarray:
        """(dates,): each date's noise over the usual, in the view where that is most."""
        return np.max([model.date_scales for model in self.noise_models], 0)

    def describe(self, polarisations: Sequence[str], removed: bool) -> dict[str, str]:
        """The main facts, by their label in the log and the report.

        Args:
            polarisations: Their names.
            removed: Whether the offsets are removed before testing.
        """
        looks = (
            f"{model.looks:.1f} {name}".strip() if model.classes.is_learned else "unknown"
            for model, name in zip(self.noise_models[::2], polarisations)
        )
        return {
            "Looks": ", ".join(looks),
            "Viewing geometries": str(len(set(self.orbits))),
            "Removed from the whole scene": f"{self.offset_range:.1f} dB" if removed else "nothing",
            "Learned from": f"{self.unchanged:,} unchanged pixels",
        }

    def warnings(self, dates: Sequence[date], removed: bool, marked: bool) -> list[str]:
        """Messages for the user where real change may have been learned as normal, or nothing was.

        Args:
            dates: Those of the scene.
            removed: Whether the offsets are removed before testing.
            marked: Whether the user marked the unchanged ground.
        """
        if not self.unchanged:
            return [
                "The area with data is too small to learn its weather and noise, so rain and "
                "seasons may show as changes; include more of the surroundings."
            ]
        found = []
        remedy = "give polygons as 'Unchanged ground'"
        if removed and (
            sustained_range(self.offsets) > USUAL_SUSTAINED_RANGE or self.offset_range > USUAL_RANGE
        ):
            day = dates[1 + np.abs(np.diff(self.offsets)).max(0).argmax()]
            moved = "The unchanged ground" if marked else "Most of the scene"
            found.append(
                f"{moved} moves together by {self.offset_range:.1f} dB, most sharply on {day}. "
                "This was taken for weather and removed. If it is a flood or another real change, "
                "untick 'Ignore what the whole scene does together'"
                + ("." if marked else f" or {remedy}.")
            )
        drifting = max(model.drift for model in self.noise_models) > USUAL_DRIFT
        if not marked and (drifting or self.unchanged < FEW_UNCHANGED * self.sampled):
            found.append(
                "Little of the scene is steady, so only changes that stand out from its usual "
                f"drift are shown. If that drift is real change, {remedy}; if the images were "
                "filtered over time, use the unfiltered ones."
            )
        return found
