"""The intervals of a series that are compared with the rest of it, and the most unusual ones.

Each family of intervals gets a share of the false alarms. Its intervals overlap, so they count as
fewer independent tests than there are. That effective number comes from the overshoot correction of
Siegmund (1985), https://doi.org/10.1007/978-1-4757-1862-1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..series import at_least, first_highest, pick, running_sums

#: How the false alarms are shared out among steps, single-date events and longer excursions. A
#: judgement of how much each kind matters.
STEP_SHARE, EVENT_SHARE, TEMPORARY_SHARE = 0.5, 0.2, 0.3
#: The ratio of one size of excursion to the one before. A judgement: an excursion between two
#: sizes still gives about 86% (1/√1.35) of its z².
SIZE_RATIO = 1.35
#: The longest excursion, as a share of the dates. A judgement: a longer one is close to a step.
MAX_EXCURSION_SHARE = 0.75
#: The z² near which tests are decided. A judgement: it is the two-sided threshold for a rate of
#: 0.01 shared by some 270 tests. The effective number of tests hardly depends on it.
CRITICAL_Z_SQUARED = 17.0
#: The first and last argument and the size of the table of the overshoot correction, which has all
#: but reached 0 and 1 at these ends.
OVERSHOOT_TABLE = 0.01, 30, 200


@dataclass(frozen=True)
class Families:
    """The families of intervals that are tested in a stack.

    Attributes:
        sizes: (families,): the smallest size in each, in dates. Those of steps come first.
        steps: How many are families of steps. The next is that of single-date events.
        penalties: (families, dates + 1), by a pixel's number of valid dates: ln of the effective
            number of tests over their share of the alarms; ∞ where the series is too short.
    """

    sizes: np.ndarray
    steps: int
    penalties: np.ndarray


@lru_cache(maxsize=8)
def families(dates: int) -> Families:
    """The families for a stack with this number of `dates`."""
    steps = 2 ** np.arange((dates // 2).bit_length())
    excursions, longest = [1], dates * MAX_EXCURSION_SHARE
    while (size := max(excursions[-1] + 1, round(excursions[-1] * SIZE_RATIO))) <= longest:
        excursions.append(size)
    lengths = np.arange(dates + 1)

    sizes = np.arange(1, dates // 2 + 1)[:, None]
    ends = (2 * sizes <= lengths).astype(int) + (2 * sizes < lengths)
    step_tests = np.add.reduceat(ends * _independence(0.5, sizes, lengths), steps - 1)

    sizes = np.array(excursions)[:, None]
    tests = (lengths - sizes - 1).clip(0) * _independence(1, sizes, lengths)
    tests[1:] *= _independence(np.diff(sizes, axis=0) / 2, sizes[1:], lengths)

    penalties = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for count, weight, share in (
            (step_tests, np.sqrt(steps)[:, None], STEP_SHARE),  # most dates lie far from the ends
            (tests[:1], 1, EVENT_SHARE),
            (tests[1:], 1, TEMPORARY_SHARE),
        ):
            shares = share * weight / (weight * (count > 0)).sum(0)
            penalties.append(np.where(count > 0, np.log(count / shares), np.inf))
    return Families(
        np.append(steps, excursions), len(steps), np.vstack(penalties).astype(np.float32)
    )


def extreme_intervals(power: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The brightest and the darkest interval of each family.

    Args:
        power: Float32 (dates, pixels), packed as in a `Series`.
        lengths: (pixels,): the valid samples of each.

    Returns:
        Float64 (3, 2, families, pixels), the brightest before the darkest. The three are the
        interval's size, its mean, and that of the other dates, with 1 for the mean of all dates.
        Where a series is too short for a family, they mean nothing.
    """
    tested, sums = families(len(power)), running_sums(power)
    whole = pick(sums, lengths)
    if lengths.min() < len(power):  # NaN keeps intervals inside each pixel's own series
        sums[np.arange(len(sums))[:, None] >= lengths] = np.nan
    found = np.empty((3, 2, len(tested.sizes), len(lengths)))
    size, inside, outside = found
    size[:] = tested.sizes[:, None]
    _find_steps(sums, whole, lengths, size[:, : tested.steps], inside[:, : tested.steps])
    work = np.empty(power.shape)
    for family, length in enumerate(tested.sizes[tested.steps :], tested.steps):
        count = len(power) - length - 1
        totals = np.subtract(sums[1 + length : -1], sums[1 : 1 + count], out=work[:count])
        np.fmax.reduce(totals, out=inside[0, family])
        np.fmin.reduce(totals, out=inside[1, family])
    np.subtract(whole, inside, out=outside)
    found[1:] *= lengths / whole
    outside /= at_least(lengths.astype(float) - size, 1)
    inside /= size
    return found


def _independence(moved: np.ndarray | float, sizes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The share of a test's alarms that its neighbour, 2·`moved` dates different, does not raise.

    This is μ·ν(√(2μ)), with a closed approximation of Siegmund's overshoot function ν. μ is by how
    much the log-likelihood ratio is expected to fall from a test at the threshold to its neighbour.
    """
    mu = CRITICAL_Z_SQUARED * moved * lengths / (sizes * (lengths - sizes)).clip(1)
    half = np.geomspace(*OVERSHOOT_TABLE)  # half of ν's argument
    below = np.array([(1 + math.erf(x / math.sqrt(2))) / 2 for x in half])
    density = np.exp(-(half**2) / 2) / math.sqrt(2 * math.pi)
    return np.interp(mu, 2 * half**2, 2 * half * (below - 0.5) / (half * below + density))


def _find_steps(
    sums: np.ndarray, whole: np.ndarray, lengths: np.ndarray, size: np.ndarray, inside: np.ndarray
) -> None:
    """Fill in the `size` and the sum `inside` (2, families, pixels) of the extreme steps."""
    sizes, mean = np.arange(1, (len(sums) - 1) // 2 + 1)[:, None], whole / lengths
    if is_complete := lengths.min() == len(sums) - 1:  # one column then stands for all
        lengths, last = lengths[:1], whole - sums[-2 : -2 - len(sizes) : -1]
    else:
        last = whole - pick(sums, at_least(lengths - sizes, 0))
    first, expected = sums[1 : len(sizes) + 1], sizes * mean
    weights = at_least(sizes * (lengths - sizes), 1) ** -0.5
    for side, sign in enumerate((1, -1)):
        ends = np.maximum(first, last) if sign > 0 else np.minimum(first, last)
        contrast = ends - expected
        contrast *= sign * weights
        if not is_complete:
            contrast[2 * sizes > lengths] = -np.inf
        for family, row in enumerate(size[side]):
            row += first_highest(contrast[2**family - 1 : 2 ** (family + 1) - 1])
        inside[side] = pick(ends, size[side].astype(int) - 1)
