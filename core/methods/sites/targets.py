"""What to look for: filters on how the radar signal behaves, and not on what covers the ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from ...base.errors import check_choice

#: What a site did. The words are stored in its `kind` field.
LASTING_RISE, LASTING_FALL, TEMPORARY_RISE, TEMPORARY_FALL, UNSETTLED = KINDS = (
    "lasting rise",
    "lasting fall",
    "temporary rise",
    "temporary fall",
    "unsettled",
)
#: Water at least halves the echo of land: the dB of that. A judgement.
WATER_DB = 3.0
#: A target's own polarisation must show this share of the step in the other. A judgement.
CHANNEL_SHARE = 0.5


@dataclass(frozen=True)
class Target:
    """The events that one choice of what to look for keeps.

    Attributes:
        sign: 1 for rises, −1 for falls, and 0 for both and for unsettled places.
        polarisations: Those in which the event must show, if the images have one of them.
        min_step: In dB, without its sign.
        min_days: An event that has ended must have lasted so long. One that goes on still may.
        faint_days: The same for an event that is too small to be water in some polarisation.
        max_days: An event may have lasted so long, whether it has ended or not.
    """

    sign: int = 0
    polarisations: tuple[str, ...] = ()
    min_step: float = 0
    min_days: float = 0
    faint_days: float = 0
    max_days: float = inf

    def channel(self, steps: np.ndarray, polarisations: Sequence[str]) -> int:
        """The index of its own polarisation if the site has it, else of that with the most.

        Args:
            steps: (polarisations,): an event's dB, positive in its own direction; 0 if unseen.
            polarisations: Their names.
        """
        own = (n for n, name in enumerate(polarisations) if name in self.polarisations and steps[n])
        return next(own, int(steps.argmax()))

    def keeps(self, steps: np.ndarray, channel: int, days: float, has_ended: bool) -> bool:
        """Whether it wants an event in its direction.

        Args:
            steps: As for `channel`.
            channel: From `channel`.
            days: How long the event has lasted.
            has_ended: Whether the place is back to normal.
        """
        step = steps[channel]
        shortest = self.min_days if steps.min() >= WATER_DB else self.faint_days
        is_large = step >= max(self.min_step, CHANNEL_SHARE * steps.max())
        return bool(is_large and days <= self.max_days and (days >= shortest or not has_ended))


#: Walls brighten either polarisation, depending on how they face the radar. A canopy shows best in
#: the cross-polarised one, and calm water in the co-polarised one. The days are judgements: burnt
#: ground in the tropics is as bright as before after the first rains, most floods are over within
#: six weeks, and what stays under water for over four months is a new lake.
TARGETS = {
    "anything": Target(),
    "construction": Target(1, min_days=inf, faint_days=inf),
    "forest loss": Target(-1, ("VH", "HV"), min_days=42, faint_days=30),
    "flood": Target(-1, ("VV", "HH"), min_step=WATER_DB, max_days=120),
}


def target_for(name: str) -> Target:
    """The target with this `name`; a UserError if it is not one of TARGETS."""
    check_choice("thing to look for", name, tuple(TARGETS))
    return TARGETS[name]
