"""The changes of a pixel, summarised in one-band layers and totalled over a map.

Changes come as *steps* (dates, ...): the dB by which the level changes on the first date of the new
level, 0 where it does not change, and NaN where a date is missing or a pixel was not tested.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum

import numpy as np

from ..base.dates import day_number

#: Two steps are a return when they leave at most this share of the larger one. A judgement: the
#: pixel is then no further from its old level than from the one in between.
RETURN_SHARE = 0.5
#: With steps or gaps in a smaller share of the pixels, it is quicker to look at those alone.
FEW_MARKED = 0.2

#: Data type, nodata value and band description of each summary.
SUMMARIES: dict[str, tuple[str, float, str]] = {
    "COUNT": ("int16", -1, "Number of changes"),
    "FIRST": ("int32", -1, "First change"),
    "LAST": ("int32", -1, "Last change"),
    "MAGNITUDE": ("float32", np.nan, "Largest step (dB)"),
    "PATTERN": ("uint8", 255, "Pattern of change"),
}


class Pattern(IntEnum):
    """What a pixel's steps amount to. The values are stored in the PATTERN layer."""

    STABLE = 0
    RISE = 1  # one step up
    FALL = 2  # one step down
    TEMPORARY = 3  # a step and its return
    EVENT = 4  # the same, with one valid date between them
    SEVERAL = 5  # anything else


PATTERN_NAMES = {
    Pattern.STABLE: "Stable",
    Pattern.RISE: "Lasting rise",
    Pattern.FALL: "Lasting fall",
    Pattern.TEMPORARY: "Temporary",
    Pattern.EVENT: "Single-date event",
    Pattern.SEVERAL: "Several changes",
}


def is_change(steps: np.ndarray) -> np.ndarray:
    """Where `steps` has a change: neither 0 nor NaN."""
    return (steps > 0) | (steps < 0)


def summarise(steps: np.ndarray, dates: Sequence[date]) -> dict[str, np.ndarray]:
    """Reduce each pixel's steps to one value per summary.

    Args:
        steps: (dates, ...) in dB.
        dates: One for each row of `steps`.

    Returns:
        An array (...) for each name in SUMMARIES. FIRST and LAST are days since 1970, and MAGNITUDE
        keeps its sign. All are 0 where nothing changed, and nodata where all steps are NaN.
    """
    flat, pixels = _marked(steps)
    missing = np.isnan(flat)
    layers = {name: np.zeros(steps[0].size, SUMMARIES[name][0]) for name in SUMMARIES}

    # Changes are few, so they are listed, pixel by pixel and in order of date.
    found = np.flatnonzero((flat != 0) ^ missing)
    row, pixel = np.divmod(found, flat.shape[1])
    order = np.argsort(pixel.astype(np.min_scalar_type(flat.shape[1])), kind="stable")
    step, row, pixel = flat.ravel()[found][order], row[order], pixel[order]
    if pixel.size:
        first = np.flatnonzero(np.diff(pixel, prepend=-1))
        count = np.diff(first, append=pixel.size)
        last, changed = first + count - 1, pixel[first]
        days = np.array([day_number(day) for day in dates])
        rise, fall = np.maximum.reduceat(step, first), np.minimum.reduceat(step, first)
        largest = np.where(rise >= -fall, rise, fall)

        pattern = np.where(step[first] > 0, Pattern.RISE, Pattern.FALL)
        pattern[count > 1] = Pattern.SEVERAL
        back = (count == 2) & (np.abs(rise + fall) <= RETURN_SHARE * np.abs(largest))
        away = row[last] - row[first]
        gappy = back & missing.any(0)[changed]
        rows = np.arange(len(flat))[:, None]
        between = (rows >= row[first[gappy]]) & (rows < row[last[gappy]])
        away[gappy] -= (between & missing[:, changed[gappy]]).sum(0)
        pattern[back] = np.where(away[back] == 1, Pattern.EVENT, Pattern.TEMPORARY)

        results = (count, days[row[first]], days[row[last]], largest, pattern)
        for layer, values in zip(layers.values(), results):
            layer[pixels[changed]] = values
    untested = pixels[missing.all(0)]
    for name, layer in layers.items():
        layer[untested] = SUMMARIES[name][1]
    return {name: layer.reshape(steps.shape[1:]) for name, layer in layers.items()}


@dataclass(frozen=True)
class Statistics:
    """Totals of a change map, for the log, the report and the legends."""

    dates: Sequence[date]
    pixels: int  # in the grid, tested or not
    valid: np.ndarray  # (dates,): tested pixels that have this date
    rises: np.ndarray  # (dates,): pixels that step up
    falls: np.ndarray  # (dates,): pixels that step down
    patterns: np.ndarray  # (patterns,): pixels with each `Pattern`

    @property
    def tested(self) -> int:
        """The pixels that had enough valid dates."""
        return int(self.patterns.sum())

    @property
    def changed(self) -> int:
        """The pixels with at least one step."""
        return self.tested - int(self.patterns[Pattern.STABLE])

    @property
    def headline(self) -> str:
        """The result in one sentence for the user."""
        if not self.tested:
            return "No pixel has enough valid dates to test; check the extent and the units."
        share = self.changed / self.tested
        return f"{self.changed:,} of {self.tested:,} tested pixels changed ({share:.1%})."


def tally(steps: np.ndarray, summaries: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One block's share of the totals.

    Args:
        steps: (dates, ...) in dB.
        summaries: Theirs, from `summarise`.

    Returns:
        The array fields of `Statistics` by name, to be summed over the blocks.
    """
    flat = _marked(steps)[0]
    # Date by date, so that each image is fetched from memory once.
    missing, rises, falls = np.array(
        [[np.count_nonzero(mask) for mask in (np.isnan(s), s > 0, s < 0)] for s in flat], np.int64
    ).T
    return {
        "valid": steps[0].size - missing,
        "rises": rises,
        "falls": falls,
        "patterns": np.bincount(summaries["PATTERN"].ravel(), minlength=256)[: len(Pattern)],
    }


def _marked(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns (dates, pixels) with all the steps and gaps of `steps`, and their flat indices."""
    flat = steps.reshape(len(steps), -1)
    pixels = np.flatnonzero((flat != 0).any(0))
    if len(pixels) < FEW_MARKED * flat.shape[1]:
        return flat.take(pixels, 1), pixels
    return flat, np.arange(flat.shape[1])
