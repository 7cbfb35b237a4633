"""Many pixels' series at once, and what several detectors do with them.

Arrays are (dates, pixels). A missing date is dropped for that pixel alone. Scherpenisse (2018,
Figure 5.17) leaves such values in, but each gap is then two false changes. No pixel's result may
depend on which others share its array, so that blocks and threads change nothing.

The noise is estimated from the differences between consecutive dates. A change disturbs only the
one difference that spans it, so their median describes the noise even in a scene full of changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Callable

import numpy as np

from ...base.decibels import DB_PER_NEPER
from ...base.dependencies import compiled, require
from ...base.errors import UserError
from ...base.run import checkpoint

#: Samples handled at a time: few enough for the processor's cache and for a prompt cancel.
CHUNK_SAMPLES = 2**18
#: Samples that stay in a core's own cache through several passes. It sets no result.
CACHED_SAMPLES = 2**16
#: A chunk's pixels are a multiple of this, so that they fill the kernels' lanes without a copy.
CHUNK_MULTIPLE = 64
#: With gaps in a smaller share of the series, it is quicker to pick those out. It sets no result.
GAPPY_SHARE = 0.1
#: Rows of this many pixels are added up faster one by one than by `cumsum`, with the same result.
LONG_ROW = 4000
#: dB. The step stored for a change between two equal levels, since zero means no change.
MIN_STEP = 1e-6
#: dB. It keeps the normal cost finite on noise-free data. A judgement: far below any speckle.
MIN_SIGMA = 0.01
#: The looks that can be estimated. A judgement: from far noisier than single-look speckle to
#: practically free of noise.
LOOKS_RANGE = (0.1, 1e5)
#: The size of the table in which the looks are interpolated: 100 entries for each factor of ten.
LOOKS_TABLE_SIZE = 600
#: Data count as free of noise unless more than this share of the differences is not zero. A
#: judgement.
MIN_MOVING_SHARE = 0.25

#: Takes pixel numbers, and each one's segment [first, end). Returns the first sample of the second
#: half of the best split, and whether that split stands.
BestSplit = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Series:
    """Each column starts with one pixel's valid samples; the rest of it is filler."""

    values: np.ndarray  # float32 (dates, pixels), finite
    lengths: np.ndarray  # int64 (pixels,): valid samples, or 0 where too few to test
    valid: np.ndarray | None = None  # (dates, pixels) before packing; None if all were valid

    @classmethod
    def pack(cls, db: np.ndarray, min_dates: int = 1) -> Series:
        """Move each pixel's valid samples to the top of its column.

        Args:
            db: (dates, pixels), NaN where missing. The result may share its memory.
            min_dates: A pixel with fewer valid dates gets the length 0.
        """
        checkpoint()  # every pass over a sample or a tile begins here
        if len(db) >= min_dates and _have_finite_sums(db).all():
            return cls.complete(db)
        valid = np.isfinite(db)
        lengths = valid.sum(0, dtype=np.int64)
        valid &= lengths >= min_dates
        lengths[lengths < min_dates] = 0
        series = cls(np.zeros(db.shape, np.float32), lengths, valid)
        series.values.T[series.filled.T] = db.T[valid.T]
        return series

    @classmethod
    def complete(cls, db: np.ndarray) -> Series:
        """As `pack`, for `db` that has no gaps."""
        checkpoint()
        return cls(np.ascontiguousarray(db, np.float32), np.full(db.shape[1], len(db), np.int64))

    @property
    def filled(self) -> np.ndarray:
        """Boolean (dates, pixels): where `values` holds a sample."""
        return np.arange(len(self.values))[:, None] < self.lengths

    def take(self, pixels: np.ndarray) -> Series:
        """The series in the columns with the numbers `pixels`."""
        valid = None if self.valid is None else self.valid.take(pixels, 1)
        return Series(self.values.take(pixels, 1), self.lengths[pixels], valid)

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """Float values for the `packed` samples, back on their dates, with NaN on the others."""
        if self.valid is None:
            return packed
        result = np.full(packed.shape, np.nan, packed.dtype)
        result.T[self.valid.T] = packed.T[self.filled.T]
        return result


def in_chunks(db: np.ndarray, min_dates: int) -> Iterator[tuple[slice, Series]]:
    """Pack a block a manageable number of pixels at a time.

    Args:
        db: (dates, pixels), NaN where missing.
        min_dates: A pixel with fewer valid dates gets the length 0.

    Yields:
        Which columns, and their series.
    """
    size = max(1, CHUNK_SAMPLES // len(db) // CHUNK_MULTIPLE) * CHUNK_MULTIPLE
    for start in range(0, db.shape[1], size):
        checkpoint()
        pixels = slice(start, start + size)
        yield pixels, Series.pack(db[:, pixels], min_dates)


def batches(items: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """`items` in parts of about equal length, at most `size` but at least 1. It allows a cancel."""
    for part in np.array_split(items, math.ceil(len(items) / max(size, 1))) if len(items) else ():
        checkpoint()
        yield part


def in_lanes(array: np.ndarray, lanes: int, multiple: bool = True) -> np.ndarray:
    """`array` (..., pixels), contiguous, with its last pixel repeated to a `multiple` of `lanes`,
    or else to at least so many."""
    pixels = array.shape[-1]
    if (multiple or pixels < lanes) and (spare := -pixels % lanes):
        array = np.concatenate([array, array[..., -1:].repeat(spare, -1)], -1)
    return np.ascontiguousarray(array)


def running_sums(values: np.ndarray) -> np.ndarray:
    """Float64 (dates + 1, pixels): row t is the sum of the first t rows of `values`."""
    sums = np.empty((len(values) + 1, *values.shape[1:]))
    sums[0] = 0
    if sums[0].size < LONG_ROW:
        np.cumsum(values, axis=0, dtype=np.float64, out=sums[1:])
    else:
        for row, value in enumerate(values):
            np.add(sums[row], value, out=sums[row + 1])
    return sums


def column_sums(values: np.ndarray, dtype: type | None = None) -> np.ndarray:
    """The sum of the rows of `values`, always in order. NumPy adds a lone column pairwise."""
    if values.shape[1] == 1:
        return column_sums(values.repeat(2, 1), dtype)[:1]
    return np.ascontiguousarray(values).sum(0, dtype)


def valid_counts(values: np.ndarray) -> np.ndarray:
    """(...): how many of `values` (dates, ...) are finite. It is quickest where all are."""
    counts, gappy = np.full(values.shape[1:], len(values)), ~_have_finite_sums(values)
    if gappy.mean() > GAPPY_SHARE:
        return np.isfinite(values).sum(0, np.int16).astype(int)
    counts[gappy] = np.isfinite(values[:, gappy]).sum(0)
    return counts


def pick(values: np.ndarray, rows: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
    """`values[rows, columns]`; by default, from each column its own `rows` (..., columns)."""
    columns = np.arange(values.shape[1]) if columns is None else columns
    if values.flags.c_contiguous:  # several times faster
        return values.ravel().take(rows * values.shape[1] + columns)
    return values[rows, columns]


def first_highest(values: np.ndarray) -> np.ndarray:
    """`values.argmax(0)` without NaN, which is faster for not transposing them."""
    countdown = np.arange(len(values), 0, -1, np.min_scalar_type(len(values)))
    marks = (values == values.max(0)).view(np.uint8) * countdown.reshape(
        -1, *[1] * (values.ndim - 1)
    )
    return (len(values) - marks.max(0).astype(int)) % len(values)


def at_least(values: np.ndarray, floor: float, out: np.ndarray | None = None) -> np.ndarray:
    """`np.maximum(values, floor, out)`. NumPy 1 is five times slower with a plain number."""
    return np.maximum(values, np.full(values.shape[-1], floor, values.dtype), out=out)


def steps_between(starts: np.ndarray, power: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Measure the steps between segments. A segment's level is the mean of its linear power.

    Args:
        starts: Boolean (dates, pixels): the first sample of each segment but the first.
        power: (dates, pixels), packed as in a `Series`.
        lengths: (pixels,): the valid samples of each.

    Returns:
        Float32 (dates, pixels): at each start, its segment's level over the one before in dB, which
        is never 0; elsewhere 0.
    """
    count, pixels = starts.shape
    if kernels := compiled(".kernels", __package__):
        power = in_lanes(power, kernels.LANES)
        ends = np.zeros((count + 1, power.shape[1]), bool)
        ends[1:count, :pixels] = starts[1:]
        ends[lengths, np.arange(pixels)] = lengths > 0
        return kernels.steps_between(np.flatnonzero(ends), power)[:, :pixels]
    steps = np.zeros(starts.shape, np.float32)
    changed = np.flatnonzero(starts.any(0))
    if not changed.size:
        return steps
    # One more edge closes each series, so that its filler forms a segment of its own.
    edges = np.zeros((changed.size, count + 1), bool)
    edges[:, :count] = starts.T[changed]
    edges[:, 0] = edges[np.arange(changed.size), lengths[changed]] = True
    samples = np.ones(edges.shape)
    samples[:, :count] = power.T[changed]
    first = np.flatnonzero(edges)
    means = np.add.reduceat(samples.ravel(), first) / np.diff(first, append=edges.size)
    with np.errstate(divide="ignore", invalid="ignore"):
        jumps = np.log(means[1:] / means[:-1]) * DB_PER_NEPER
    column, row = np.divmod(first[1:], count + 1)
    inside = (row > 0) & (row < lengths[changed[column]])
    jumps = np.where(np.abs(jumps) > MIN_STEP, jumps, MIN_STEP)
    steps[row[inside], changed[column[inside]]] = jumps[inside]
    return steps


def split_repeatedly(
    dates: int, lengths: np.ndarray, guard: int, best_split: BestSplit
) -> np.ndarray:
    """Binary segmentation: split each series at its best point, then search both halves again.

    Args:
        dates: The rows of the result.
        lengths: (pixels,): the valid samples of each series.
        guard: Only segments of more samples are searched. Either half may be a single sample.
        best_split: Finds and judges the best split of many segments at once.

    Returns:
        Boolean (dates, pixels): the first sample of each segment but the first.
    """
    starts = np.zeros((dates, len(lengths)), bool)
    open_segments = [(np.arange(len(lengths)), np.zeros_like(lengths), lengths)]
    while open_segments:
        pixels, first, end = open_segments.pop()
        long = end - first > guard
        if long.any():
            pixels, first, end = pixels[long], first[long], end[long]
            split, stands = best_split(pixels, first, end)
            pixels, first, split, end = (a[stands] for a in (pixels, first, split, end))
            starts[split, pixels] = True
            halves = np.r_[pixels, pixels], np.r_[first, split], np.r_[split, end]
            # Searching no more segments at once than there are pixels bounds the memory.
            for at in range(0, 2 * len(pixels), len(lengths)):
                part = slice(at, at + len(lengths))
                open_segments.append((halves[0][part], halves[1][part], halves[2][part]))
    return starts


def best_inside(
    scores: np.ndarray, first: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The earliest best split of each segment.

    Args:
        scores: (dates, segments): row t is the score for starting the second half at sample t.
        first: (segments,): the first sample of each.
        end: (segments,): the one after its last.

    Returns:
        The first sample of each second half, and its score.
    """
    rows = np.arange(len(scores))[:, None]
    scores = np.where((rows > first) & (rows < end), scores, -np.inf)
    return scores.argmax(0), scores.max(0)


def quantile_normalised(series: Series) -> Series:
    """Each of `series` as the normal scores Φ⁻¹((rank − ½)/n), stretched over its own range.

    Equal values share their mean rank. This follows the text of Scherpenisse (2018, section 4.4.2),
    whose equation 4.16 is an identity as printed.
    """
    ndtri = require("scipy.special", "Quantile normalisation").ndtri
    filled = series.filled
    values = np.where(filled, series.values, np.inf)
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, 0)

    rows = np.arange(len(values))[:, None]
    new = np.ones((len(values) + 1, values.shape[1]), bool)
    new[1:-1] = ordered[1:] != ordered[:-1]
    first = np.maximum.accumulate(np.where(new[:-1], rows, 0))
    last = np.minimum.accumulate(np.where(new[1:], rows, len(values))[::-1])[::-1]
    scores = ndtri(np.where(filled, (first + last + 1) / (2 * series.lengths.clip(1)), 0.5))

    top = (series.lengths - 1).clip(0), np.arange(values.shape[1])
    ordered[~filled] = 0
    spread = scores[top] - scores[0]
    scale = (ordered[top] - ordered[0]) / np.where(spread > 0, spread, 1)
    np.put_along_axis(values, order, ordered[0] + (scores - scores[0]) * scale, 0)
    return replace(series, values=values)


def estimate_sigma(series: Series) -> float:
    """The standard deviation of Gaussian noise with the same median jump between dates.

    Args:
        series: A sample of the scene in dB.

    Returns:
        dB, at least MIN_SIGMA.

    Raises:
        UserError: If no series has two samples.
    """
    # The median of |x| is the upper quartile of a symmetric x.
    return max(MIN_SIGMA, _median_jump(series) / (math.sqrt(2) * NormalDist().inv_cdf(0.75)))


def estimate_looks(series: Series) -> float:
    """The looks L for which the ratio of two dates, F(2L, 2L), has the same median jump.

    Args:
        series: A sample of the scene in dB.

    Returns:
        The equivalent number of looks, within LOOKS_RANGE.

    Raises:
        UserError: If no series has two samples, or scipy is missing.
    """
    fdtri = require("scipy.special", "Estimating the number of looks").fdtri
    looks = np.geomspace(*LOOKS_RANGE, LOOKS_TABLE_SIZE)[::-1]
    jumps = 10 * np.log10(fdtri(2 * looks, 2 * looks, 0.75))
    return float(np.interp(_median_jump(series), jumps, looks))


def _have_finite_sums(values: np.ndarray) -> np.ndarray:
    """Boolean (...): false wherever a series in `values` (dates, ...) has a gap."""
    with np.errstate(all="ignore"):
        return np.isfinite(values.sum(0))


def _median_jump(series: Series) -> float:
    """The median absolute difference in dB between consecutive dates, over all series."""
    jumps = np.abs(np.diff(series.values, axis=0))[series.filled[1:]]
    if not jumps.size:
        raise UserError(
            "Too few pixels have valid dates to estimate the noise; "
            "check the extent and the units, or give the noise level yourself."
        )
    # Exact repeats come from fill values or repeated images and say nothing about the speckle.
    # Where next to nothing else is left, the data really are free of noise.
    moving = jumps[jumps > 0]
    return float(np.median(moving)) if moving.size > jumps.size * MIN_MOVING_SHARE else 0.0
