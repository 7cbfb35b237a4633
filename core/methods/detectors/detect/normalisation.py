"""Taking out of each series what is not change: its mean in each orbit, and each date's offset.

The model of unchanged ground is dB = the pixel's level in the date's orbit + the date's offset +
noise. Where the files do not name their orbits, those are recognised from the images.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....base.decibels import to_db, to_power
from ....base.run import checkpoint
from ..series import column_sums
from .noise_classes import MIN_PIXELS

#: Offsets that span fewer dB cannot mislead in a pixel that does not follow them. A judgement.
MIN_RESPONSE_SPAN = 0.2
#: Standard errors by which a pixel must show that it follows the offsets more or less than usual.
#: A judgement: about one pixel in a hundred does so by chance.
MIN_RESPONSE_Z = 2.5
#: The limit on the product of the lag-one correlations of a series and of the offsets. A judgement:
#: it leaves a nineteenth of the degrees of freedom.
MAX_PERSISTENCE = 0.9
#: dB² added to sums of squares, so that a constant series divides by no zero.
TINY_SQUARES = 1e-6
#: With gaps, pixels' means and dates' offsets are fitted in turn so many times. A judgement.
OFFSET_ROUNDS = 4
#: Offsets are kept to a thousandth of a dB, which the record's four digits hold below 10 dB.
OFFSET_DECIMALS = 3
#: A brightening of fewer dates is taken for rain. A judgement.
SUSTAINED_DATES = 3

#: For orbits that are recognised from the images: the fewest dates in one, the fewest pixels that
#: two images must share to be compared, and the most orbits. Judgements.
MIN_ORBIT_DATES, MIN_ORBIT_PIXELS, MAX_ORBITS = 3, 100, 8
#: How many of the dates' patterns are tried as a split, most alternating first. A judgement.
PATTERNS_TRIED = 5
#: With more dates than this, the patterns are found in so many rounds of iteration. Judgements: a
#: pattern twice as strong as the noise is then exact to one part in 4,000.
MAX_EXACT_DATES, SUBSPACE_ROUNDS = 500, 12
#: The share of a pattern's variance that a split must explain: just under the 3/4 of three evenly
#: spaced levels, and well over the 2/π = 0.64 of normal random values.
MIN_EXPLAINED = 0.74
#: How much more images must differ between two orbits than within one, as a ratio of variances,
#: and the share of the turns from one orbit to the other that must show it. Judgements.
MIN_CONTRAST, MIN_CONTRASTING_TURNS = 1.08, 0.85
#: To see where a split shows, the sample is cut into cells of this many pixels. It shows in one
#: whose differences between the two sides are this multiple of their noise. Judgements.
CELL_PIXELS, MIN_CELL_CONTRAST = 256, 1.15
#: A geometry shows in the first share of the cells. Since water and plains look alike from all
#: sides, the second will do if it shows there as slopes and buildings do: from pixel to pixel, and
#: without moving a cell by more than these dB. Judgements.
MOST_CELLS, TEXTURED_CELLS, MAX_CELL_SHIFT = 0.75, 0.2, 3
#: The median of |x| over its mean, for normal x.
MEDIAN_PER_MEAN = 0.845


def normalised(db: np.ndarray, offsets: np.ndarray, orbits: Sequence[int]) -> np.ndarray:
    """Series without their means, and without the offsets as far as each pixel has them.

    A roof or a lake does not brighten with the rain as fields do, and would otherwise seem to dip.
    So a pixel that clearly follows the offsets less or more than usual gets its own factor on them,
    from 0 to 2.

    Args:
        db: (dates, ...) of one polarisation, NaN where missing.
        offsets: (dates,) in dB.
        orbits: A number for each date.

    Returns:
        dB around zero, in the shape of `db`.
    """
    values = _centred(db.reshape(len(db), -1) - offsets[:, None], orbits)
    if np.ptp(offsets) >= MIN_RESPONSE_SPAN:
        values -= _own_response(values, offsets[:, None], orbits)
    return values.reshape(db.shape)


def common_offsets(db: np.ndarray, orbits: Sequence[int]) -> np.ndarray:
    """What each date shares across a sample of unchanged pixels.

    Args:
        db: (polarisations, dates, pixels), NaN where missing.
        orbits: A number for each date.

    Returns:
        Float32 (polarisations, dates) in dB; 0 on dates with fewer than MIN_PIXELS.
    """
    valid = np.isfinite(db)
    counts = valid.sum(-1)
    offsets = np.zeros(db.shape[:2], np.float32)
    for _ in range(1 if (valid == valid[:, :1]).all() else OFFSET_ROUNDS):
        residuals = np.array([_centred(one, orbits) for one in db - offsets[..., None]])
        offsets += _zeroed(residuals).sum(-1) / counts.clip(1) * (counts >= MIN_PIXELS)
    return offsets.round(OFFSET_DECIMALS)


def sustained_range(offsets: np.ndarray) -> float:
    """The range in dB of `offsets` (polarisations, dates), without brief brightenings."""
    lows = np.lib.stride_tricks.sliding_window_view(offsets, SUSTAINED_DATES, -1).min(-1)
    return float(np.ptp(lows, axis=-1).max())


def valid_mean(values: np.ndarray) -> np.ndarray:
    """The mean of `values` (dates, ...) over the valid dates; 0 where there are none."""
    flat = values.reshape(len(values), -1)
    mean = column_sums(flat) / np.float32(max(len(flat), 1))
    if (gaps := np.flatnonzero(np.isnan(mean))).size:
        gappy = flat.take(gaps, 1)
        mean[gaps] = column_sums(_zeroed(gappy)) / np.isfinite(gappy).sum(0, np.float32).clip(1)
    return mean.reshape(values.shape[1:])


def mean_brightness(db: np.ndarray) -> np.ndarray:
    """The mean power of `db` (dates, ...) in dB. In speckle, it is independent of the jump."""
    return np.nan_to_num(to_db(valid_mean(to_power(db))))


def orbit_numbers(labels: Sequence[str], db: np.ndarray) -> list[int]:
    """Which dates were seen from the same direction.

    Another geometry gives each pixel another level. So does a change, but only geometries take
    turns all the time. The dates are split in two for as long as some split alternates, and
    shows across the scene.

    Args:
        labels: Each date's orbit as far as the files say. They decide, unless all are empty.
        db: A sample (dates, pixels) in which neighbours follow each other, NaN where missing.

    Returns:
        A number from 0 for each date.
    """
    if any(labels):
        return np.unique(list(labels), return_inverse=True)[1].tolist()
    numbers = np.zeros(len(db), int)
    distances = _distances(db)
    number = 0
    while number <= numbers.max() < MAX_ORBITS - 1:
        checkpoint()
        dates = np.flatnonzero((numbers == number) & (np.diag(distances) == 0))
        other = _other_orbit(distances[np.ix_(dates, dates)], db[dates])
        if other is None:
            number += 1
        else:
            numbers[dates[other]] = numbers.max() + 1
    return numbers.tolist()


def _own_response(values: np.ndarray, offsets: np.ndarray, orbits: Sequence[int]) -> np.ndarray:
    """The regression of each column on the offsets (dates, 1) where it is significant, else 0."""
    missing = np.isnan(values)
    pattern = _centred(np.where(missing, np.nan, offsets) if missing.any() else offsets, orbits)
    known, pattern = _zeroed(values), _zeroed(pattern)
    strength = column_sums(pattern * pattern) + TINY_SQUARES
    product = column_sums(known * pattern)
    slope = product / strength
    squares = column_sums(known * known) + TINY_SQUARES
    # Two slow series are easily alike by chance, as a step and a season may be, so they have fewer
    # degrees of freedom (Bartlett 1935, https://doi.org/10.2307/2342284).
    persistence = column_sums(known[1:] * known[:-1]) * column_sums(pattern[1:] * pattern[:-1])
    persistence = (persistence / (squares * strength)).clip(0, MAX_PERSISTENCE)
    freedom = (len(values) - 2 - missing.sum(0, np.int16)) * (1 - persistence) / (1 + persistence)
    significant = slope * product * freedom > MIN_RESPONSE_Z**2 * (squares - slope * product)
    return pattern * (slope.clip(-1, 1) * significant)


def _centred(values: np.ndarray, orbits: Sequence[int]) -> np.ndarray:
    """Each column minus its mean over the valid dates of the same orbit."""
    if not any(orbits):
        return values - valid_mean(values)
    result = np.empty_like(values)
    for orbit in set(orbits):
        dates = np.equal(orbits, orbit)
        result[dates] = values[dates] - valid_mean(values[dates])
    return result


def _zeroed(values: np.ndarray) -> np.ndarray:
    missing = np.isnan(values)
    return np.where(missing, 0, values) if missing.any() else values


def _distances(db: np.ndarray) -> np.ndarray:
    """The variance of the difference of each two images; NaN where they share too few pixels."""
    valid = np.isfinite(db)
    counts = valid.astype(float)
    values = np.where(valid, db, 0).astype(float)
    values -= values.sum(0) / counts.sum(0).clip(1)
    values *= counts
    is_complete = (valid == valid[0]).all()

    def where_shared(terms: np.ndarray) -> np.ndarray:
        """Each image's sum of `terms` over the pixels that each other has."""
        return terms.sum(1)[:, None].repeat(len(db), 1) if is_complete else terms @ counts.T

    # In place, since a table of all pairs of 2,000 dates takes 32 MB.
    shared = where_shared(counts)
    shared[shared < MIN_ORBIT_PIXELS] = np.nan
    distances = where_shared(values**2)
    distances += distances.T
    distances -= 2 * (values @ values.T)
    distances /= shared
    np.fill_diagonal(distances, 0 * np.diag(shared))
    means = where_shared(values)
    means -= means.T
    means /= shared
    distances -= np.square(means, out=means)
    return distances


def _other_orbit(distances: np.ndarray, db: np.ndarray) -> np.ndarray | None:
    """Boolean (dates,): the side without the first date of a split that alternates, if any does.

    The dates are split along each of their main patterns in turn, which classical multidimensional
    scaling finds in `distances`. `db` is the sample (dates, pixels).
    """
    if len(distances) < 2 * MIN_ORBIT_DATES:
        return None
    distances = np.nan_to_num(distances, nan=np.nanmedian(distances))
    centred = distances - distances.mean(0)
    patterns = _main_patterns(centred - centred.mean(1, keepdims=True))
    # Rotated so that those that alternate come first, unmixed with seasons and steps.
    rotation = np.linalg.svd(np.diff(patterns, axis=0), full_matrices=False)[2]
    for pattern in rotation[:PATTERNS_TRIED] @ patterns.T:
        ordered = np.sort(pattern)
        sizes = np.arange(1, len(ordered))
        explained = np.cumsum(ordered)[:-1] ** 2 * len(ordered) / (sizes * sizes[::-1])
        cut = explained.argmax()
        other = (pattern > ordered[cut]) != (pattern[0] > ordered[cut])
        fewer, turns = min(other.sum(), (~other).sum()), np.flatnonzero(np.diff(other))
        if (
            explained[cut] <= MIN_EXPLAINED * (pattern**2).sum()
            or fewer < MIN_ORBIT_DATES
            or len(turns) < max(2 * MIN_ORBIT_DATES - 1, fewer / 2)
        ):
            continue
        # Two pairs across the split against the same four dates paired within it: a noisy date
        # adds as much to either. 2/√pixels allows for the sampling error of the ratio.
        before, after = turns, turns + 1
        twins = _twins(other, before, 1), _twins(other, after, -1)
        across = distances[before, after] + distances[twins]
        within = distances[before, twins[0]] + distances[after, twins[1]]
        contrasts = across > within * (MIN_CONTRAST + 2 / db.shape[1] ** 0.5)
        if contrasts.mean() >= MIN_CONTRASTING_TURNS and _is_widespread(db, other):
            return other
    return None


def _main_patterns(centred: np.ndarray) -> np.ndarray:
    """(dates, patterns): the scaled eigenvectors of the MAX_ORBITS lowest eigenvalues.

    All of them would take the cube of the dates, so a long series is first projected on its
    strongest directions, which subspace iteration finds.
    """
    basis = np.eye(len(centred), min(len(centred), MAX_EXACT_DATES))
    if len(centred) > MAX_EXACT_DATES:
        basis = np.random.default_rng(0).normal(size=(len(centred), 2 * MAX_ORBITS))
        for _ in range(SUBSPACE_ROUNDS):
            basis = np.linalg.qr(centred @ basis)[0]
        centred = basis.T @ centred @ basis
    strengths, patterns = np.linalg.eigh(centred)
    return basis @ patterns[:, :MAX_ORBITS] * np.sqrt(np.abs(strengths[:MAX_ORBITS]))


def _is_widespread(db: np.ndarray, other: np.ndarray) -> bool:
    """Whether the `other` dates of `db` (dates, pixels) differ as a geometry does, not an event."""
    sides = db[other], db[~other]
    seen = np.flatnonzero(np.all([np.isfinite(side).sum(0) > 1 for side in sides], 0))
    if seen.size < MIN_ORBIT_PIXELS:
        return False
    sides = sides[0][:, seen], sides[1][:, seen]
    shift = valid_mean(sides[0]) - valid_mean(sides[1])
    jumps = np.vstack([np.diff(side, axis=0) for side in sides])
    jumps -= valid_mean(jumps.T)[:, None]
    shares = sum(1 / np.isfinite(side).sum(0) for side in sides)
    # The mean |shift| that noise alone would give, and then its median.
    noise = valid_mean(np.abs(jumps)) * np.sqrt(shares / 2) * MEDIAN_PER_MEAN
    cells = np.array_split(np.arange(len(seen)), max(1, len(seen) // CELL_PIXELS))
    levels = np.array([np.median(shift[cell]) for cell in cells])
    limits = MIN_CELL_CONTRAST * np.array([noise[cell].mean() for cell in cells])
    # (cells, levels): the ground outside an event has one shift in common, whichever that is.
    spreads = np.array([np.median(np.abs(shift[cell] - levels[:, None]), 1) for cell in cells])
    textures = np.array([np.median(np.abs(np.diff(shift[cell]))) for cell in cells]) / np.sqrt(2)
    textured = (textures > limits) & (np.abs(levels) < MAX_CELL_SHIFT)
    shown = (spreads > limits[:, None]).mean(0).min()
    return bool(shown >= MOST_CELLS or textured.mean() >= TEXTURED_CELLS)


def _twins(other: np.ndarray, dates: np.ndarray, direction: int) -> np.ndarray:
    """The nearest date on the same side of the split, preferably in this direction."""
    ahead = (np.arange(len(other)) - dates[:, None]) * direction
    order = np.where(ahead > 0, ahead, len(other) - ahead)
    return np.where((other == other[dates, None]) & (ahead != 0), order, np.inf).argmin(1)
