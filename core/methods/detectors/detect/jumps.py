"""The jump of a series: its noise, measured so that changes hardly affect it.

It is the mean absolute difference in dB between consecutive dates. The two largest differences are
always left out, which allows for one event or two steps. A series that floods again and again has
many more, so its differences are also tried as a mixture of noise and events.
"""

from __future__ import annotations

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from ....base.dependencies import compiled
from ..series import Series, column_sums, in_lanes

#: The range of a jump in dB. A judgement: it ends well above the 6 dB of single-look speckle.
MIN_JUMP, MAX_JUMP = 0.05, 0.05 * math.exp(5.8)
#: The offset of the ranks in Blom's formula for expected order statistics: his 3/8, rounded.
BLOM_OFFSET = 0.4
#: A difference is small below the mean over this. In normal noise, this share of them is.
SMALL_DIVISOR = 3.0
SMALL_SHARE = math.erf(1 / SMALL_DIVISOR / math.sqrt(math.pi))
#: To save time, events are sought only in series with so many standard errors more small
#: differences than noise has, or whose second largest exceeds so many jumps times √(2 ln dates),
#: which is how the largest of noise grows. Judgements: about one series of noise in a hundred.
SMALL_EXCESS, LARGE_JUMPS = 2.5, 1.6
#: The least share, and number, of the differences that are noise. Judgements.
MIN_QUIET_SHARE, MIN_QUIET = 1 / 3, 6
#: The log-likelihood that noise and events must gain over noise alone. A judgement: less raises
#: the false alarms in real towns, whose noise has long tails.
MIN_GAIN = 10
#: The cut gives the longest of the noise to the events, so what lies within this many standard
#: deviations is taken back.
NOISE_SIGMAS = 3.5
#: Large differences are a noisy spell, and no events, if they have this correlation with those
#: these many dates on. (The next date is left out, since each event has two.) Judgements.
SPELL_CORRELATION, SPELL_LAGS = 1 / 3, (2, 3, 4)


def mean_jump(series: Series) -> np.ndarray:
    """Float32 (pixels,): the jump of `series` in dB, corrected for the differences left out."""
    whole, largest, second, small = jump_sums(series)
    kept = whole - largest - second * (series.lengths > 3)
    jump = kept / _kept_jumps(len(series.values))[series.lengths]
    count = (series.lengths - 1).clip(0)
    by_chance = count * SMALL_SHARE
    uneven = small > by_chance + SMALL_EXCESS * np.sqrt(by_chance * (1 - SMALL_SHARE))
    uneven |= second > LARGE_JUMPS * np.sqrt(2 * np.log(count + 1)) * jump
    if (suspects := np.flatnonzero(uneven & (count > MIN_QUIET + 2))).size:
        jump[suspects] = np.minimum(jump[suspects], _between_events(series.take(suspects)))
    return jump.clip(MIN_JUMP, MAX_JUMP).astype(np.float32)


def jump_sums(series: Series) -> np.ndarray:
    """(4, pixels): the sum, largest, second largest and number of small |differences| of each."""
    if kernels := compiled(".kernels", __package__):
        arrays = (in_lanes(a, kernels.LANES, False) for a in (series.values, series.lengths * 1.0))
        return kernels.jump_sums(*arrays, SMALL_DIVISOR)[:, : len(series.lengths)]
    jumps, count = _differences(series), np.maximum(series.lengths - 1, 1)
    whole, largest = column_sums(jumps, np.float64), jumps.max(0)
    limit = (whole / (SMALL_DIVISOR * count)).astype(np.float32)
    filler = (len(jumps) + 1 - np.maximum(series.lengths, 1)) * (limit > 0)
    small = (jumps < limit).sum(0, np.int16) - filler
    lesser = jumps < largest
    jumps *= lesser
    second = np.where(lesser.sum(0, np.int16) < len(jumps) - 1, largest, jumps.max(0))
    return np.array([whole, largest, second, small])


def _differences(series: Series) -> np.ndarray:
    """Float32 (dates − 1, pixels): the absolute differences of consecutive samples, then zeros."""
    jumps = series.values[1:] - series.values[:-1]
    if (series.lengths < len(series.values)).any():
        jumps *= series.filled[1:]
    return np.abs(jumps, out=jumps)


def _between_events(series: Series) -> np.ndarray:
    """(pixels,): the mean of the differences that are noise; ∞ without three or more others.

    The smallest differences are taken as half-normal and the rest as uniform up to the largest,
    and the cut between them is that of the highest likelihood. Exact repeats come from copied
    images or rounding, and count as neither.
    """
    jumps = _differences(series)
    found, pixels = np.full(jumps.shape[1], np.inf), np.arange(jumps.shape[1])
    ordered = np.sort(np.ascontiguousarray(jumps.T))  # (pixels, differences), zeros first
    quiet = np.cumsum(ordered > 0, 1, np.float32).clip(1)
    count, largest = quiet[:, -1:], ordered[:, -1:].clip(MIN_JUMP)
    events = count - quiet
    variance = (np.cumsum(ordered**2, 1) / quiet).clip(MIN_JUMP**2)
    fit = quiet * np.log(quiet / count / np.sqrt(variance * (math.pi * math.e / 2)))
    fit += events * np.log(events.clip(1) / (count * largest))
    gain = np.where(quiet >= (MIN_QUIET_SHARE * count).clip(MIN_QUIET), fit - fit[:, -1:], 0)
    cut = gain.argmax(1)
    mixed = np.flatnonzero((gain[pixels, cut] > MIN_GAIN) & (events[pixels, cut] > 2))
    if mixed.size:
        jumps, limit = jumps.take(mixed, 1), NOISE_SIGMAS * np.sqrt(variance[mixed, cut[mixed]])
        large = jumps > np.maximum(limit, ordered[mixed, cut[mixed]])
        count, events = count[mixed, 0], large.sum(0)
        share = events / count
        pairs = np.mean([(large[lag:] & large[:-lag]).sum(0) for lag in SPELL_LAGS], 0)
        is_spell = pairs > events * (share + SPELL_CORRELATION * (1 - share))
        found[mixed] = np.where(is_spell, np.inf, column_sums(jumps * ~large) / (count - events))
    return found


@lru_cache(maxsize=8)
def _kept_jumps(dates: int) -> np.ndarray:
    """By number of valid dates: the sum of the kept differences in units of the mean of all."""
    kept = np.arange(-1.0, dates).clip(1)
    for length in range(3, dates + 1):
        for rank in (1, 2)[: length - 2]:  # the expected order statistics of a half-normal
            largest = NormalDist().inv_cdf(1 - (rank - BLOM_OFFSET) / (2 * length - 1))
            kept[length] -= largest * math.sqrt(math.pi / 2)
    return kept
