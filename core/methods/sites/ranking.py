"""What is said about a whole site, and which site deserves a look first."""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..detectors.detect.scan import confidence_of, score_threshold
from .growing import Criteria
from .stitching import Piece
from .targets import Target

#: A site is beyond doubt if it would stand at this share of the false-alarm rate. A judgement.
SURE_SHARE = 0.01
#: How many of the first values of a `Summary` give the order of the sites.
RANKING_KEYS = 4


class Summary(NamedTuple):
    """A site in numbers. Ascending order puts the sure ones first, and of those the weightiest."""

    is_doubtful: bool
    lightness: float  # minus the step in dB times the root of the pixels: a width, not an area
    row: int  # of its first pixel, which settles ties
    column: int
    before: int  # indices of dates, as in `Event`
    onset: int
    until: int
    kind: str
    step: float  # in dB
    channel: int  # the index of that step's polarisation
    confidence: float


def summarise(
    site: Piece, target: Target, criteria: Criteria, names: Sequence[str]
) -> Summary | None:
    """Describe a site, if it is one that is looked for.

    Args:
        site: Whole.
        target: What is looked for.
        criteria: By which it was found.
        names: Of the polarisations.
    """
    (onset, _, sign), days = site.event, criteria.calendar.days
    steps = site.profile.steps(site.event) * (sign or 1)
    channel = target.channel(steps, names)
    until = site.profile.recovery(site.event, channel)
    has_ended = until < len(days)
    if not target.keeps(steps, channel, days[min(until, len(days) - 1)] - days[onset], has_ended):
        return None
    seen = np.flatnonzero(site.profile.seen[:, :onset].any(0))
    return Summary(
        site.score < score_threshold(SURE_SHARE * criteria.false_alarm),
        -float(steps[channel]) * sqrt(site.pixels),
        int(site.runs[0, 1]),
        int(site.runs[0, 2]),
        int(seen[-1]) if seen.size else onset - 1,
        onset,
        until,
        site.event._replace(until=until).kind(len(days)),
        float(steps[channel]) * (sign or 1),
        channel,
        float(confidence_of(np.array(site.score))),
    )
