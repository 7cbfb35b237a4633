"""How the level of an interval differs from the other dates of its series, for many at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..series import at_least, pick, running_sums

#: Dates on either side of an interval that are no precedent, since a change may be gradual. A
#: judgement: about a month.
GUARD_DATES = 2
#: The fewest dates that can show what is usual. With fewer there is no guard, and no precedent.
MIN_OTHER_DATES = 3
#: The largest autocorrelation. At 1, only the jumps at the ends of an interval would count.
MAX_CORRELATION = 0.95
#: Added to divisors, which are zero in series without noise. In dB or dB².
TINY = 1e-6
_FARTHEST: tuple[np.ufunc, ...] = np.fmax, np.fmin


class Intervals(NamedTuple):
    """The dates [begin, end) of some series, each to be compared with those before `horizon`.

    `pixel` numbers the series. It may have a further first axis, to try each interval in several.
    """

    pixel: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    horizon: np.ndarray

    def take(self, chosen: np.ndarray) -> Intervals:
        """Those with the numbers, or the mask, `chosen`."""
        return Intervals(*(values[chosen] for values in self))

    def guarded(self) -> tuple[np.ndarray, np.ndarray]:
        """Their beginnings and ends with guards, where the other dates can spare those."""
        others = self.horizon - (self.end - self.begin)
        guard = np.minimum(at_least(others - MIN_OTHER_DATES, 0) // 4, GUARD_DATES)
        return self.begin - guard, self.end + guard


class Sums:
    """Running sums of series (dates, pixels) with gaps, which give any interval's level."""

    def __init__(self, db: np.ndarray) -> None:
        self.db, valid = db, np.isfinite(db)
        self.has_gaps = not valid.all()
        self.known = np.where(valid, db, 0) if self.has_gaps else db
        self.totals = running_sums(self.known)
        self.counts = running_sums(valid) if self.has_gaps else np.arange(len(db) + 1.0)[:, None]

    def sizes(self, tested: Intervals) -> tuple[np.ndarray, np.ndarray]:
        """The valid dates inside each interval, and its other valid dates."""
        if self.has_gaps:
            return _between(self.counts, tested)
        size = (tested.end - tested.begin).astype(float)
        return size, tested.horizon - size

    def levels(self, tested: Intervals) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of the other dates, the interval's shift from it, and 1 / that shift's variance.

        The shift is 0 where either side has no valid date. Dates count as having a variance of 1.
        """
        (size, others), (inside, outside) = self.sizes(tested), _between(self.totals, tested)
        usual, weight = outside / at_least(others, 1), size * others / at_least(size + others, 1)
        return usual, (inside / at_least(size, 1) - usual) * (weight > 0), weight

    def shift(self, tested: Intervals) -> np.ndarray:
        """The dB by which each interval is brighter than its other dates."""
        return self.levels(tested)[1]


class Statistics(Sums):
    """With the further tables that say how unusual a shift is."""

    def __init__(self, db: np.ndarray) -> None:
        super().__init__(db)
        self._squares = running_sums(self.known**2)
        self._squares -= self.totals**2 / at_least(self.counts, 1)
        self._jumps = valid_jumps(db)
        self._roughness = running_sums(self._jumps**2)
        # The highest and the lowest value, before each date and from it on.
        self._extremes = np.empty((2, 2, *self.totals.shape), np.float32)
        self._extremes[:, 0, 0] = self._extremes[:, 1, -1] = np.nan
        for farthest, (before, after) in zip(_FARTHEST, self._extremes):
            for day, (early, late) in enumerate(zip(db, db[::-1])):  # faster than accumulate
                farthest(before[day], early, out=before[day + 1])
                farthest(after[-1 - day], late, out=after[-2 - day])

    def squares(self, tested: Intervals) -> np.ndarray:
        """The sum of the squared deviations from the mean, up to each interval's horizon."""
        return pick(self._squares, tested.horizon, tested.pixel)

    def extremes(self, tested: Intervals) -> tuple[np.ndarray, np.ndarray]:
        """The highest and the lowest value on each interval's other dates, beyond its guards."""
        (begin, end), dates = tested.guarded(), len(self.db)
        end = np.where(tested.horizon > tested.end, np.minimum(end, dates), dates)
        high, low = (
            farthest(pick(before, at_least(begin, 0), tested.pixel), pick(after, end, tested.pixel))
            for farthest, (before, after) in zip(_FARTHEST, self._extremes)
        )
        return high, low

    def significance(self, tested: Intervals) -> tuple[np.ndarray, np.ndarray]:
        """Two normal scores of each interval's shift under AR(1) errors, fitted to its series.

        The first is that of generalised least squares, to which abrupt ends add. The second is that
        of the plain difference of the means, which only a level that is really kept can raise.
        """
        pixel, begin, end, horizon = tested
        (_, shift, weight), squares = self.levels(tested), self.squares(tested)
        size, others = (at_least(count, 1) for count in self.sizes(tested))
        jumps, rough, returns = self._jumps, pick(self._roughness, horizon, pixel), end < horizon
        edges = 1 * (begin > 0) + returns
        leap = pick(jumps, begin, pixel) - returns * pick(jumps, end, pixel)
        # ρ from the Durbin-Watson statistic of the residuals, less its bias in a short series.
        left = at_least(squares - weight * shift**2, TINY)
        rho = 1 - (rough - 2 * shift * leap + shift**2 * edges) / (2 * left)
        rho = (rho + 2 * (1 + rho) / (size + others)).clip(0, MAX_CORRELATION)
        # The inverse of the errors' covariance is (1 − ρ)² on the values plus ρ on their jumps.
        slow, freedom = (1 - rho) ** 2, at_least(size + others - 3, 1)
        explained = (slow * weight * shift + rho * leap) ** 2 / (slow * weight + rho * edges + TINY)
        generalised = explained / at_least(slow * squares + rho * rough - explained, TINY)
        variance = sum(
            (1 + rho) / (1 - rho) / count - 2 * rho * (1 - rho**count) / (slow * count**2)
            for count in (size, others)
        )
        plain = shift**2 / (left * variance)
        # Wallace's approximation turns Student's t into a normal score.
        first, second = (np.sqrt((freedom - 0.5) * np.log1p(t)) for t in (generalised, plain))
        return first, second


def valid_jumps(db: np.ndarray) -> np.ndarray:
    """(dates + 1, pixels): each valid value of `db` less the valid one before it; else 0."""
    jumps = np.zeros((len(db) + 1, db.shape[1]), np.float32)
    np.subtract(db[1:], db[:-1], out=jumps[1:-1])
    if (gappy := np.flatnonzero(np.isnan(jumps.sum(0)))).size:
        db = db.take(gappy, 1)
        latest = np.maximum.accumulate(np.isfinite(db) * np.arange(len(db))[:, None])
        jumps[1:-1, gappy] = np.nan_to_num(db[1:] - pick(db, latest[:-1]))
    return jumps


def _between(sums: np.ndarray, tested: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """The parts of running `sums` inside each interval, and on its other dates."""
    inside = pick(sums, tested.end, tested.pixel) - pick(sums, tested.begin, tested.pixel)
    return inside, pick(sums, tested.horizon, tested.pixel) - inside
