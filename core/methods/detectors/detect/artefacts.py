"""Values that are too low to be a measurement of the ground, and are treated as missing.

Some processors leave noise in place of nodata along the edge of the swath. Removing thermal noise
leaves nothing of dark water on some dates, which is then stored as a floor value. A floor on
ground that is usually land is kept, since that is a flood. For interference, see `streaks`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....base.decibels import to_power
from ...neighbourhood import window_sum
from ..series import column_sums

EDGE_NOISE = "Noise without signal (as at the edge of the swath)"
CLIPPED_WATER = "Water clipped to a floor"
#: dB of calibrated images, co- and cross-polarised. Nothing is measured below the first pair, some
#: 10 dB under Sentinel-1's noise. Ground that is usually below the second is water. Judgements.
DEAD_LEVELS, WATER_LEVELS = (-33.0, -35.0), (-15.0, -22.0)
#: Images count as calibrated if their median lies in this range of dB. Otherwise it is taken to
#: stand for ordinary land, at the second level. Judgements.
CALIBRATED_RANGE, LAND_LEVEL = (-32, 3), -10
#: A dead area has this many pixels of nine below the dead level, as a strip one pixel wide does.
#: Its speckle reaches so many dB above that level. A judgement.
MIN_DEAD_PIXELS, DEAD_SPREAD = 3, 5
#: In water, whose own speckle often dips that low, it has most of the nine.
MIN_DEAD_WATER = 5
#: A floor lies at most this many dB above the dead level, and this many below all other values of
#: the series. Judgements; the second is more than any rounding of dB.
MAX_FLOOR, MIN_FLOOR_GAP = 10.5, 2
#: A lone value this many dB below its water is a floor too. One look gives that to 0.3% of dates.
LONE_DEPTH = 25
#: Pixels around a pixel that `too_low` looks at.
MARGIN = 1


@dataclass(frozen=True)
class Levels:
    """For each polarisation, in the dB of the images."""

    dead: Sequence[float]  # nothing is measured below this
    water: Sequence[float]  # ground that is usually darker is water

    @classmethod
    def of(cls, db: np.ndarray, polarisations: Sequence[str]) -> Levels:
        """From a sample `db` (polarisations, ...) and the names of its `polarisations`."""
        first = db[0][np.isfinite(db[0])]
        median = float(np.median(first)) if first.size else LAND_LEVEL
        low, high = CALIBRATED_RANGE
        shift = 0 if low < median < high else round(median - LAND_LEVEL)
        # An unnamed polarisation gets the levels that mask less.
        kinds = [int(name not in ("VV", "HH")) for name in polarisations]
        return cls(
            [DEAD_LEVELS[k] + shift for k in kinds], [WATER_LEVELS[k] + shift for k in kinds]
        )


def too_low(db: np.ndarray, levels: Levels, neighbours: bool) -> dict[str, np.ndarray]:
    """Find edge noise and clipped water.

    Args:
        db: (polarisations, dates, ..., rows, columns), NaN where missing.
        levels: Those of the scene.
        neighbours: Whether adjacent pixels are adjacent on the ground. If not, only floors that
            show in a single series are found.

    Returns:
        Booleans in the shape of `db`, by EDGE_NOISE and CLIPPED_WATER; nothing for a kind that
        does not occur.
    """
    found: dict[str, np.ndarray] = {}
    for number, (images, dead, water) in enumerate(zip(db, levels.dead, levels.water)):
        lowest = np.fmin.reduce(images)
        if not (lowest < dead + MAX_FLOOR).any():
            continue
        repeats = (images == lowest).view(np.uint8).sum(0, np.uint16) > 1
        crowded = np.zeros(lowest.shape, bool)  # whether a window may be dead on some date
        if neighbours:
            repeats |= _equals_a_neighbour(lowest)
            crowded = window_sum((lowest < dead).view(np.uint8), 2 * MARGIN + 1) >= MIN_DEAD_PIXELS
        suspect = (lowest < dead + MAX_FLOOR) & (repeats | crowded | (lowest < dead))
        series = images.reshape(len(images), -1).compress(suspect.ravel(), 1)
        lowest_there, repeats = lowest[suspect], repeats[suspect]
        at_lowest = series == lowest_there
        dead_pixels = np.zeros(series.shape, np.uint8)  # in each window
        if crowded.any():
            dead_pixels = _count_around(series < dead, suspect)
        in_dead_area = (dead_pixels >= MIN_DEAD_PIXELS) & (series < dead + DEAD_SPREAD)
        stands_apart = ((series < lowest_there + MIN_FLOOR_GAP) == at_lowest).all(0)
        floor = at_lowest & repeats & stands_apart

        measured = np.isfinite(series) & ~floor & ~in_dead_area
        power = to_power(series)
        usual = column_sums(np.where(measured, power, 0)) / measured.sum(0).clip(1)
        is_water = measured.any(0) & (usual < 10 ** (water / 10))
        in_dead_area &= ~is_water | (dead_pixels >= MIN_DEAD_WATER)
        lone = (series < dead) & (power < usual * 10 ** (-LONE_DEPTH / 10))
        clipped = (floor | in_dead_area | lone) & is_water
        # A flood may leave nothing of the second polarisation, so the first decides for both.
        if not number and (edge := in_dead_area & ~floor).any():
            found.setdefault(EDGE_NOISE, np.zeros(db.shape, bool))[:, :, suspect] = edge
        if EDGE_NOISE in found:
            clipped &= ~found[EDGE_NOISE][number][:, suspect]
        if clipped.any():
            found.setdefault(CLIPPED_WATER, np.zeros(db.shape, bool))[number][:, suspect] = clipped
    return found


def masked(db: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
    """`db` with NaN where `too_low` has `found` anything. It is not modified."""
    for mask in found.values():
        db = np.where(mask, np.float32(np.nan), db)
    return db


def _count_around(marked: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """How many pixels are `marked` (dates, pixels) in the window around each.

    Its columns are the pixels that are `chosen` (..., rows, columns). No other is marked.
    """
    numbers = np.where(chosen, np.cumsum(chosen).reshape(chosen.shape), 0)
    numbers = np.pad(numbers, [(0, 0)] * (chosen.ndim - 2) + [(MARGIN, MARGIN)] * 2)
    marks = np.pad(marked.view(np.uint8), [(0, 0), (1, 0)])
    counts, (*patch, row, column) = np.zeros(marked.shape, np.uint8), np.nonzero(chosen)
    for down, right in np.ndindex(2 * MARGIN + 1, 2 * MARGIN + 1):
        counts += marks.take(numbers[(*patch, row + down, column + right)], 1)
    return counts


def _equals_a_neighbour(image: np.ndarray) -> np.ndarray:
    """Boolean (..., rows, columns): whether one of the four nearest pixels has the same value."""
    equal = np.zeros(image.shape, bool)
    for values, result in ((image, equal), (image.swapaxes(-1, -2), equal.swapaxes(-1, -2))):
        same = values[..., 1:] == values[..., :-1]
        result[..., 1:] |= same
        result[..., :-1] |= same
    return equal
