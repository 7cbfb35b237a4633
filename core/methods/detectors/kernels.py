"""The detectors' inner loops compiled by numba, each with the arithmetic of its NumPy twin.

Only `dependencies.compiled` may import this module, since numba is optional. Each kernel names its
twin, which calls it and describes its arguments. Both must give the same result, so change them
together. Arrays are contiguous, and but for `next_transitions` their number of pixels must be a
multiple of LANES (see `series.in_lanes`): no bounds are checked.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.decibels import DB_PER_NEPER
from .anova import MIN_BETWEEN
from .lanes import LANES, any_above, inline, kernel, larger, load, log, repeated, store, where_above
from .partition import TIE
from .search import MIN_SQUARES
from .series import MIN_STEP


@kernel
def steps_between(edges: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Mirrors `series.steps_between`.

    Args:
        edges: Where segments end, ascending, as row × pixels + pixel.
        power: (dates, pixels).
    """
    count, pixels = power.shape
    steps = np.zeros((count, pixels), np.float32)
    sums, firsts, means = np.zeros(pixels), np.zeros(pixels, np.int64), np.zeros(pixels)
    edge = 0
    for t in range(1, count + 1):
        for base in range(0, pixels - LANES + 1, LANES):
            store(sums, base, load(sums, base) + load(power, (t - 1) * pixels + base))
        while edge < len(edges) and edges[edge] < (t + 1) * pixels:
            _close(edges[edge] - t * pixels, t, sums, firsts, means, steps)
            edge += 1
    return steps


@kernel
def anova_starts(
    values: np.ndarray, lengths: np.ndarray, guard: int, critical: np.ndarray
) -> np.ndarray:
    """Mirrors `series.split_repeatedly` with `anova.largest_f`, as `Anova.segment` calls them.

    Args:
        values, lengths: Those of a `Series` in dB.
        guard: Only segments of more samples are searched.
        critical: (dates + 1,): the F that a split must exceed, by the size of its segment.
    """
    count, pixels = values.shape
    starts = np.zeros((count, pixels), np.bool_)
    sums, squares = np.zeros((count + 1, LANES)), np.zeros((count + 1, LANES))
    size, mean, best, split = np.empty(LANES), np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for base in range(0, pixels - LANES + 1, LANES):
        total = square = repeated(0)
        for t in range(count):
            y = load(values, t * pixels + base) - load(values, base)
            total, square = total + y, square + y * y
            store(sums, (t + 1) * LANES, total)
            store(squares, (t + 1) * LANES, square)
        for p in range(LANES):
            size[p] = lengths[base + p]
            mean[p] = sums[lengths[base + p], p] / size[p]
        # Most pixels end with this first search, which all lanes share.
        top = at = repeated(-1)
        for t in range(1, count):
            score = _score(load(sums, t * LANES), t, load(size, 0), load(mean, 0))
            score = where_above(load(size, 0), t, score, -1)
            top, at = larger(score, top), where_above(score, top, t, at)
        store(best, 0, top)
        store(split, 0, at)
        for p in range(LANES):
            n = lengths[base + p]
            if n > guard and _stands(best[p], n, sums[n, p], squares[n, p], critical):
                column = starts[:, base + p]
                _split_further(sums[:, p], squares[:, p], int(split[p]), n, guard, critical, column)
    return starts


@kernel
def optimal_starts(
    values: np.ndarray, lengths: np.ndarray, penalty: np.ndarray, min_segment: int, gamma: bool
) -> np.ndarray:
    """Mirrors `partition.optimal_starts`, and prunes the starts as PELT does.

    Args:
        values, lengths, penalty, min_segment, gamma: As there, with power already scaled.
    """
    count, pixels = values.shape
    starts = np.zeros((count, pixels), np.bool_)
    sums, best = np.zeros((count + 1, LANES)), np.zeros((count + 1, LANES))
    inverses = np.zeros(count + 1)
    for size in range(1, count + 1):
        inverses[size] = 1 / size
    for base in range(0, pixels - LANES + 1, LANES):
        longest = 0
        for p in range(base, base + LANES):
            longest = max(longest, lengths[p])
        total = repeated(0)
        origin = total if gamma else load(values, base)
        for t in range(longest):
            total = total + (load(values, t * pixels + base) - origin)
            store(sums, (t + 1) * LANES, total)
        if gamma:  # a constant in each branch, so that each is compiled for its own cost
            _forward(sums, best, inverses, load(penalty, base), longest, min_segment, True)
        else:
            _forward(sums, best, inverses, load(penalty, base), longest, min_segment, False)
        _walk_back(sums, best, lengths, penalty, base, min_segment, gamma, starts)
    return starts


@kernel
def best_widths(
    sums: np.ndarray, before: np.ndarray, after: np.ndarray, min_size: int
) -> np.ndarray:
    """Mirrors `stepmodels._best_widths`, but returns floats.

    Args:
        sums: (dates + 1, pixels), from `search.relative_amplitudes`.
        before, after: Likewise, from `stepmodels._outer_groups`.
        min_size: The fewest samples in the middle group.
    """
    rows, pixels = sums.shape
    widths = np.empty(pixels)
    near = np.empty((rows, 3, LANES))  # one group of pixels, together in the cache
    for base in range(0, pixels, LANES):
        for t in range(rows):
            store(near, 3 * t * LANES, load(sums, t * pixels + base))
            store(near, (3 * t + 1) * LANES, load(before, t * pixels + base))
            store(near, (3 * t + 2) * LANES, load(after, t * pixels + base))
        top, at = repeated(-1), repeated(min_size)
        for width in range(min_size, rows - 2):
            best = top
            for t in range(1, rows - 1 - width):
                start, end = 3 * t * LANES, 3 * (t + width) * LANES
                middle = load(near, end) - load(near, start)
                between = middle * middle * (1 / width) + load(near, start + LANES)
                between = between + load(near, end + 2 * LANES)
                best = larger(between, best)
            top, at = best, where_above(best, top, width, at)
        store(widths, base, at)
    return widths


@kernel
def next_transitions(
    sums: np.ndarray,
    squares: np.ndarray,
    columns: np.ndarray,
    firsts: np.ndarray,
    lengths: np.ndarray,
    guard: int,
) -> np.ndarray:
    """Mirrors `transitions._next_transitions`, one pixel at a time.

    Args:
        sums, squares: (dates + 1, pixels), from `search.relative_amplitudes`.
        columns: The pixels to search.
        firsts, lengths: For each of those, the first sample of its last group, and its length.
        guard: The fewest samples in a group.
    """
    splits = np.empty(len(columns), np.int64)
    for n, column in enumerate(columns):
        first, top = firsts[n], -1.0
        for split in range(first + guard, lengths[n] - guard + 1):
            end, size = split + guard, split + guard - first
            left = sums[split, column] - sums[first, column]
            right = sums[end, column] - sums[split, column]
            excess = left * guard - right * (split - first)
            between = excess * excess / ((split - first) * guard * size)
            total = squares[end, column] - squares[first, column]
            total -= (left + right) * (left + right) / size
            f_value = between * (size - 2) / max(total - between, MIN_SQUARES)
            if f_value > top:
                top, splits[n] = f_value, split
    return splits


@inline
def _close(
    pixel: int, end: int, sums: np.ndarray, firsts: np.ndarray, means: np.ndarray, steps: np.ndarray
) -> None:
    """End the pixel's open segment, and store the step with which it began."""
    first = firsts[pixel]
    mean = sums[pixel] / (end - first)
    if first:
        jump = np.log(mean / means[pixel]) * DB_PER_NEPER
        steps[first, pixel] = jump if abs(jump) > MIN_STEP else MIN_STEP
    sums[pixel], firsts[pixel], means[pixel] = 0, end, mean


@inline
def _score(partial_sum: Any, left: int, size: Any, mean: Any) -> Any:
    """The between-group squares of a split after `left` samples, over the segment's size."""
    excess = partial_sum - left * mean
    return excess * excess / (left * (size - left))


@inline
def _stands(score: float, size: int, total: float, square: float, critical: np.ndarray) -> bool:
    """Whether the F of a split with this score exceeds the critical value."""
    between = score * size
    within = max(square - total * total / size - between, 0.0)
    return between > MIN_BETWEEN and (size - 2) * between / within > critical[size]


@kernel
def _split_further(
    sums: np.ndarray,
    squares: np.ndarray,
    split: int,
    length: int,
    guard: int,
    critical: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Search one pixel's segments from left to right, after its first split."""
    starts[split] = True
    first = 0
    while first < length:
        end = first + 1
        while end < length and not starts[end]:
            end += 1
        size, total = end - first, sums[end] - sums[first]
        best = -1.0
        if size > guard:
            for t in range(first + 1, end):
                score = _score(sums[t] - sums[first], t - first, size, total / size)
                if score > best:
                    best, split = score, t
        if best > 0 and _stands(best, size, total, squares[end] - squares[first], critical):
            starts[split] = True
        else:
            first = end


@inline
def _total(
    sums: np.ndarray, best: np.ndarray, inverses: np.ndarray, end: Any, s: int, t: int, gamma: bool
) -> Any:
    """The best total for t samples, before the penalty, if the last segment starts at s."""
    total, inverse = end - load(sums, s * LANES), inverses[np.uint64(t - s)]
    gain = log(total * inverse) * float(s - t) if gamma else total * total * inverse
    return gain + load(best, s * LANES)


@inline
def _forward(
    sums: np.ndarray,
    best: np.ndarray,
    inverses: np.ndarray,
    penalty: Any,
    count: int,
    min_segment: int,
    gamma: bool,
) -> None:
    """Fill `best` as `partition._forward` does, for one set of lanes."""
    first = 0
    for t in range(1, count + 1):
        last = t - min_segment
        # PELT's pruning: drop a start once, in all lanes, any later segment does better to begin
        # at `last`. Comparing with a start that is itself allowed keeps the result exact.
        while first < last and last >= min_segment:
            total = _total(sums, best, inverses, load(sums, last * LANES), first, last, gamma)
            if any_above(total, load(best, last * LANES)):
                break
            first += 1
        end, top = load(sums, t * LANES), repeated(-np.inf)
        for s in range(first, last + 1):
            total = _total(sums, best, inverses, end, s, t, gamma)
            top = larger(total, top)
        store(best, t * LANES, top - penalty)


@inline
def _walk_back(
    sums: np.ndarray,
    best: np.ndarray,
    lengths: np.ndarray,
    penalty: np.ndarray,
    base: int,
    min_segment: int,
    gamma: bool,
    starts: np.ndarray,
) -> None:
    """Mirrors `partition._walk_back`, for the set of lanes from the pixel `base` on."""
    for p in range(LANES):
        t = lengths[base + p]
        while t >= 2 * min_segment:
            top = best[t, p] + penalty[base + p]
            enough, end = top - TIE * (1 + abs(top)), sums[t, p]
            s = t - min_segment
            while s > 0:
                total, inverse = end - sums[np.uint64(s), p], 1 / (t - s)
                gain = np.log(total * inverse) * (s - t) if gamma else total * total * inverse
                if gain + best[np.uint64(s), p] >= enough:
                    starts[s, base + p] = True
                    break
                s -= 1
            t = s
