"""Where to start a site: the pixels whose neighbours report the same event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum

import numpy as np

from ..changes import RETURN_SHARE
from ..detectors.base import Detection
from ..detectors.detect import Detect
from ..detectors.detect.recurrence import first_year
from ..detectors.detect.shifts import valid_jumps
from ..detectors.detect.streaks import INTERFERENCE
from ..detectors.detect.views import square
from ..detectors.series import column_sums
from .targets import Target

#: Onsets are the same if they lie within so many images and days, or on consecutive images within
#: the second number of days. Judgements: a clearing takes some weeks, and yearly images differ.
SAME_IMAGES, SAME_DAYS, NEXT_IMAGE_DAYS = 3, 45, 100
#: A lasting change is sought after a first event of up to this many images. A judgement: a flood.
BRIEF_IMAGES = 4
#: A place that began to vary has so many changes, after the first year or this share of its images
#: without any. Judgements.
UNSETTLED_CHANGES, QUIET_SHARE = 3, 1 / 3
#: Its jumps from image to image have grown by this factor. A judgement: real variation is then
#: almost as large as the speckle.
UNSETTLED_FACTOR = 1.3
#: Pixels from a seed to the edge of the square in which others back it. A judgement.
BACKING_REACH = 3
#: A seed weighs 1 at the threshold, and 1 more for each tenfold smaller chance, up to this.
MAX_WEIGHT = 5
#: The weight that must back a candidate. Chosen on simulated speckle, where few pixels reach it.
MIN_BACKING = 10


class Band(IntEnum):
    """The layers of the seeds. A date is an index, and 0 stands for none."""

    UNSETTLED = 0  # 1 if it began to vary; its first change says too little about when
    FIRST = 1  # the date of its first event, negative for a fall
    LATER = 2  # likewise for a lasting change after a brief first event
    WEIGHT = 3  # how sure the pixel is, from 1 to MAX_WEIGHT
    STREAK = 4  # 1 + a date on which interference was masked


#: The bands that hold dates, in the order in which their candidates are grown.
DATED = Band.UNSETTLED, Band.FIRST, Band.LATER


@dataclass(frozen=True)
class Calendar:
    """The dates of the images.

    Attributes:
        days: (dates,): ascending, counted from the first.
        year: How many lie within a year of the first.
    """

    days: np.ndarray
    year: int

    @classmethod
    def of(cls, dates: Sequence[date]) -> Calendar:
        """From ascending `dates`."""
        return cls(np.array([(day - dates[0]).days for day in dates]), first_year(dates))

    @property
    def quiet(self) -> int:
        """The images that a place needs to show that it used to be steady."""
        return max(UNSETTLED_CHANGES + 1, min(self.year, int(QUIET_SHARE * len(self.days))))

    def is_same(self, first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
        """Whether dates differ little. They are indices, with a sign that must agree; 0 is none."""
        apart = np.abs(np.subtract(first, second))
        days = np.abs(self.days[np.abs(first)] - self.days[np.abs(second)])
        is_near = (apart <= SAME_IMAGES) & (days <= np.where(apart > 1, SAME_DAYS, NEXT_IMAGE_DAYS))
        return is_near & (np.sign(first) * np.sign(second) > 0)


def seeds_of(
    db: np.ndarray, found: Detection, detector: Detect, target: Target, calendar: Calendar
) -> np.ndarray:
    """What each pixel has to say about sites.

    Args:
        db: (polarisations, dates, rows, columns), NaN where missing.
        found: The changes in it.
        detector: Which found those.
        target: Only events in its direction count. A return to the old level is no event.
        calendar: Of the images.

    Returns:
        Int16 (bands, rows, columns), with a layer for each `Band`.
    """
    confidence, false_alarm = found.extras["CONFIDENCE"], detector.false_alarm
    seeds = np.zeros((len(Band), confidence.size), np.int16)
    pixels = np.flatnonzero(confidence >= 1 - false_alarm)
    steps = np.nan_to_num(found.steps.reshape(len(found.steps), -1).take(pixels, 1))
    seeds[Band.FIRST, pixels], seeds[Band.LATER, pixels] = _first_events(steps, target)
    chance = np.maximum(1 - confidence.ravel()[pixels], false_alarm / 10**MAX_WEIGHT)
    seeds[Band.WEIGHT] = 1
    seeds[Band.WEIGHT, pixels] = np.rint(1 + np.log10(false_alarm / chance)).clip(1, MAX_WEIGHT)
    if not target.sign:
        pixels = np.union1d(pixels, np.flatnonzero(found.extras["SET_ASIDE"] >= UNSETTLED_CHANGES))
        pixels = _unsettled(db, found, pixels, detector, calendar)
        seeds[Band.UNSETTLED, pixels] = 1
        seeds[Band.WEIGHT, pixels] = seeds[Band.WEIGHT, pixels].clip(UNSETTLED_CHANGES)
    if (streaks := found.masked.get(INTERFERENCE)) is not None:
        seeds[Band.STREAK] = ((1 + streaks.argmax(0)) * streaks.any(0)).ravel()
    return seeds.reshape(len(Band), *confidence.shape)


def candidates(
    onsets: np.ndarray, weights: np.ndarray, calendar: Calendar, pixels: float
) -> np.ndarray:
    """The seeds that enough others back, best first.

    Args:
        onsets: (rows, columns): one of the bands of dates.
        weights: (rows, columns): the band of weights.
        calendar: Of those dates.
        pixels: Of the smallest site. A very small one needs less backing.

    Returns:
        (candidates, 2): rows and columns.
    """
    row, column = np.nonzero(onsets)
    onsets, weights = (np.pad(layer, BACKING_REACH) for layer in (onsets, weights))
    shifts = (square(BACKING_REACH) + BACKING_REACH) @ (onsets.shape[1], 1)
    around = row * onsets.shape[1] + column + shifts[:, None]
    others = onsets.take(around)
    backing = (calendar.is_same(others, others[len(others) // 2]) * weights.take(around)).sum(0)
    order = np.argsort(-backing, kind="stable")
    needed = min(MIN_BACKING, MAX_WEIGHT * max(pixels, 1))
    return np.column_stack([row, column])[order[backing[order] >= needed]]


def _unsettled(
    db: np.ndarray, found: Detection, pixels: np.ndarray, detector: Detect, calendar: Calendar
) -> np.ndarray:
    """Those of the flat indices `pixels` that were steady, and have since varied more."""
    layers = [layer for layer in (found.steps, found.set_aside) if layer is not None]
    changes = np.any([np.abs(one.reshape(len(one), -1).take(pixels, 1)) > 0 for one in layers], 0)
    first = changes.argmax(0)
    is_busy = (changes.sum(0) >= UNSETTLED_CHANGES) & (first >= calendar.quiet)
    pixels, first = pixels[is_busy], first[is_busy]
    if not pixels.size:
        return pixels
    series = detector.normalise(db.reshape(*db.shape[:2], -1).take(pixels, 2))
    jumps = sum(np.abs(valid_jumps(one)[:-1]) for one in series)
    # The jump of the first change counts for neither side, nor does the largest later one.
    dates, valid = np.arange(len(jumps))[:, None], jumps > 0
    before, after = valid & (dates < first), valid & (dates > first)
    usual = column_sums(jumps * before) / before.sum(0).clip(1)
    unrest = (column_sums(jumps * after) - (jumps * after).max(0)) / (after.sum(0) - 1).clip(1)
    return pixels[unrest >= UNSETTLED_FACTOR * usual]


def _first_events(steps: np.ndarray, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """The bands FIRST and LATER for `steps` (dates, pixels) in dB."""
    level, dates = steps.cumsum(0), np.arange(len(steps))[:, None]
    signs = np.sign(steps).astype(np.int16)
    departs = level * signs > RETURN_SHARE * np.abs(steps)
    if target.sign:
        departs &= steps * target.sign > RETURN_SHARE * target.min_step
    columns = np.arange(steps.shape[1])
    first = departs.argmax(0)
    is_back = (dates > first) & (np.abs(level) <= RETURN_SHARE * np.abs(steps[first, columns]))
    is_brief = is_back.any(0) & (is_back.argmax(0) - first <= BRIEF_IMAGES)
    stays = level[-1] * signs > RETURN_SHARE * np.abs(steps)
    later = (departs & stays & is_brief & (dates > is_back.argmax(0))).argmax(0)
    return first * signs[first, columns], later * signs[later, columns]
