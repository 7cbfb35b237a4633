"""The inner loops of `detect`, compiled by numba. The rules of `detectors.kernels` hold here too.

But they take any number of pixels from LANES on, since the last lanes overlap those before. They
take logarithms and exponentials in float64, where those of `lanes` and of NumPy agree to about
1e-15. The callers round to float32, which hides that difference.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..lanes import (
    LANES,
    any_above,
    exp,
    inline,
    kernel,
    larger,
    load,
    log,
    prefetch,
    repeated,
    scratch,
    single,
    smaller,
    store,
    where_above,
)
from .noise_classes import MIN_LOG
from .noise_model import MAX_NEPERS, MIN_NEPERS
from .scan import CORRECTION_FLOOR, MIN_MEAN

_MIN_WEIGHT = float(np.exp(MIN_LOG))


@kernel
def jump_sums(values: np.ndarray, lengths: np.ndarray, small_divisor: float) -> np.ndarray:
    """Mirrors `jumps.jump_sums`.

    Args:
        values, lengths: Those of a `Series`, but the lengths are floats.
        small_divisor: A difference is small below the mean over this.
    """
    dates, pixels = values.shape
    found, jumps = np.empty((4, pixels)), scratch(dates)
    for start in range(0, pixels, LANES):
        base = min(start, pixels - LANES)
        length, before = load(lengths, base), load(values, base)
        total = largest = second = small = repeated(0)
        for t in range(1, dates):
            prefetch(values, t * pixels + base + 2 * LANES)
            now = load(values, t * pixels + base)
            jump, before = single(larger(now - before, before - now)), now
            store(jumps, t * LANES, where_above(length, t, jump, np.inf))
            jump = where_above(length, t, jump, 0)
            second = larger(second, smaller(largest, jump))
            total, largest = total + jump, larger(largest, jump)
        limit = single(total / (larger(length - 1, 1) * small_divisor))
        for t in range(1, dates):
            small = where_above(limit, load(jumps, t * LANES), small + 1, small)
        store(found, base, total)
        store(found, pixels + base, largest)
        store(found, 2 * pixels + base, second)
        store(found, 3 * pixels + base, small)
    return found


@kernel
def posterior_mean(
    evidence: np.ndarray, ladder: np.ndarray, shares: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Mirrors `noise_classes.Posterior.mean`.

    Args:
        evidence: (3, pixels): the measured jump, its degrees of freedom, and the band.
        ladder: (3, classes): from `noise_classes._ladder`.
        shares: (classes, bands): the prior.
        scales: As there, but empty in place of None.
    """
    pixels = evidence.shape[1]
    means = np.empty(pixels)
    for start in range(0, pixels, LANES):
        base = min(start, pixels - LANES)
        jump, freedom = load(evidence, base), load(evidence, pixels + base)
        band, peak = load(evidence, 2 * pixels + base), log(jump) + 1
        total = weights = repeated(0)
        for n in range(len(shares)):
            share, inverse = repeated(shares[n, 0]), 1 / ladder[0, n]
            for other in range(1, shares.shape[1]):
                share = where_above(other, band, share, shares[n, other])
            logs = (peak - ladder[1, n] - jump * inverse) * freedom * ladder[2, n]
            weight, value = _floored_exp(logs) * share, repeated(ladder[0, n])
            if len(scales):
                value = _floored_exp(load(scales, base) * (inverse * inverse))
            total, weights = total + weight * value, weights + weight
        store(means, base, total / weights)
    return means


@kernel
def most_significant(
    values: np.ndarray,
    facts: np.ndarray,
    precisions: np.ndarray,
    penalties: np.ndarray,
    sizes: np.ndarray,
    steps: int,
) -> np.ndarray:
    """Mirrors `scan.most_significant`, with `intervals.extreme_intervals`.

    Args:
        values: Those of a `Series`.
        facts: (4, pixels): the length, the nepers per dB, the looks and the group of each.
        precisions: (groups, families): 1 / the inflation.
        penalties: (dates + 1, families).
        sizes, steps: Those of the `Families`.
    """
    dates, pixels = values.shape
    found = np.empty((2, pixels))
    # NaN, which never compares as larger, keeps intervals inside each pixel's own series.
    sums, early = scratch(dates + 1), scratch(dates // 2 + 1)
    own_precisions, own_penalties = scratch(len(sizes)), scratch(len(sizes))
    for start in range(0, pixels, LANES):
        base = min(start, pixels - LANES)
        length, nepers, whole = load(facts, base), load(facts, pixels + base), repeated(0)
        for t in range(dates):
            prefetch(values, t * pixels + base + 2 * LANES)
            logs = smaller(larger(load(values, t * pixels + base) * nepers, MIN_NEPERS), MAX_NEPERS)
            whole = whole + where_above(length, t, single(exp(logs)), 0)
            store(sums, (t + 1) * LANES, where_above(length, t + 1, whole, np.nan))
        if _are_equal(length, facts[0, base]):
            for m in range(1, int(facts[0, base]) // 2 + 1):
                store(early, m * LANES, load(sums, (int(facts[0, base]) - m) * LANES))
        else:
            for p in range(LANES):
                count = int(facts[0, base + p])
                for m in range(1, count // 2 + 1):
                    early[np.uint64(m), p] = sums[np.uint64(count - m), p]
        _look_up(precisions, facts, 3 * pixels + base, own_precisions)
        _look_up(penalties, facts, base, own_penalties)
        mean, top, best, chosen = whole / length, repeated(-np.inf), repeated(0), repeated(0)
        for family in range(len(sizes)):
            size, penalty = sizes[family], load(own_penalties, family * LANES)
            if not any_above(np.inf, penalty):
                continue
            long = short = repeated(size)
            if family < steps:
                long, bright, short, dark = _steps(sums, early, size, length, whole)
            else:
                bright, dark = _excursions(sums, size)
            looks = load(facts, 2 * pixels + base) * load(own_precisions, family * LANES)
            z_squared = larger(_z_squared(long, bright, length, whole, mean, looks), 0)
            z_squared = larger(_z_squared(short, dark, length, whole, mean, looks), z_squared)
            gain = where_above(np.inf, penalty, z_squared * 0.5 - penalty, -np.inf)
            best = where_above(gain, top, z_squared, best)
            chosen, top = where_above(gain, top, family, chosen), larger(gain, top)
        store(found, base, chosen)
        store(found, pixels + base, best)
    return found


@inline
def _are_equal(values: Any, number: float) -> bool:
    """Whether all lanes hold `number`. They mostly do, and then none needs handling on its own."""
    return not (any_above(values, number) or any_above(number, values))


@inline
def _look_up(table: np.ndarray, facts: np.ndarray, at: int, out: np.ndarray) -> None:
    """Fill each lane of `out` with the row of `table` that `facts` names from the flat `at` on."""
    if _are_equal(load(facts, at), facts.flat[at]):
        row = int(facts.flat[at])
        for n in range(len(out)):
            store(out, n * LANES, repeated(table[row, n]))
        return
    for p in range(LANES):
        row = int(facts.flat[at + p])
        for n in range(len(out)):
            out[n, p] = table[row, n]


@inline
def _floored_exp(logs: Any) -> Any:
    """e to the power of `logs`, or of MIN_LOG if that is more, which it is for most classes."""
    return exp(larger(logs, MIN_LOG)) if any_above(logs, MIN_LOG) else repeated(_MIN_WEIGHT)


@inline
def _z_squared(size: Any, total: Any, length: Any, whole: Any, mean: Any, looks: Any) -> Any:
    """Of intervals of this `size` and `total`, in series of this `length`, sum and `mean`."""
    rest = length - size
    scale = 1 / (size * rest * mean)
    inside, outside = total * rest * scale, (whole - total) * size * scale
    logs = size * log(larger(inside, MIN_MEAN)) + rest * log(larger(outside, MIN_MEAN))
    ratio = logs * looks * -2
    wald = (inside - outside) * (inside - outside) * (size * rest) * looks
    correction = (wald + length * CORRECTION_FLOOR) / ((ratio + CORRECTION_FLOOR) * length)
    return where_above(correction, 0, ratio + log(correction), 0)


@inline
def _steps(sums: np.ndarray, early: np.ndarray, min_size: int, length: Any, whole: Any) -> Any:
    """The size and the sum of a family's brightest step interval, and those of its darkest.

    Row m of `early` is the sum of all but a series' last m samples.
    """
    mean, top, bottom = whole / length, repeated(-np.inf), repeated(np.inf)
    long = short = repeated(min_size)
    bright = dark = repeated(0)
    for m in range(min_size, min(2 * min_size, len(early))):
        first, last = load(sums, m * LANES), whole - load(early, m * LANES)
        weight = where_above(2 * m, length, np.nan, 1 / (m * (length - m)))
        high, low = larger(first, last), smaller(first, last)
        excess = high - m * mean
        contrast = excess * larger(excess, 0 - excess) * weight
        long, bright = where_above(contrast, top, m, long), where_above(contrast, top, high, bright)
        top, excess = larger(contrast, top), low - m * mean
        contrast = excess * larger(excess, 0 - excess) * weight
        short = where_above(bottom, contrast, m, short)
        dark, bottom = where_above(bottom, contrast, low, dark), smaller(contrast, bottom)
    return long, bright, short, dark


@inline
def _excursions(sums: np.ndarray, size: int) -> tuple[Any, Any]:
    """The largest and the smallest sum of an excursion of this size."""
    top, bottom = repeated(-np.inf), repeated(np.inf)
    for t in range(1, len(sums) - 1 - size):
        inside = load(sums, (t + size) * LANES) - load(sums, t * LANES)
        top, bottom = larger(inside, top), smaller(inside, bottom)
    return top, bottom
