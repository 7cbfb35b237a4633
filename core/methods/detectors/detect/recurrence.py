"""Telling news from what a place does anyway: crops, snow, wind on water, a busy car park.

Such ground has real change points every year, and the scene's noise model cannot excuse them. So
each flagged pixel is tested again, against its own history. The dates from one of its changes to
a later one, or to an end of the series, are *news* if their level stands out from the other dates
in two ways:

- Significance: the shift is unlikely under the pixel's own autocorrelated variation (intervention
  analysis with AR(1) errors; Box and Tiao 1975).
- Precedent: the place has not gone nearly as far at another time. Seasons are far from Gaussian,
  so this measures the shift against the range of the other dates, not their variance.

Both are expressed as normal scores, and the lower counts. An *episode* comes and goes, and any
single date can be its precedent. A *lasting* change needs a precedent of a comparable duration,
since a lake that is bright in a gale has still never been land.

After a year of history, the earlier dates alone can show that an episode is new. It may then come
back once, as a cleared forest dips again in the next dry season, without becoming routine.

Speckle widens the range, and a window blurs edges. The precedent is therefore sought in the mean of
those pixels of a 5 × 5 square that share the shift.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....base.run import checkpoint
from ..series import column_sums, pick, running_sums
from .noise_model import JUMP_PER_SIGMA
from .scan import score_threshold
from .views import View, unframed

#: Days after which every season has been seen once.
YEAR_DAYS = 365
#: Pixels from the middle of the square that is pooled to its edge. A judgement: at a corner of a
#: patch, nine pixels remain.
POOL_REACH = 2
#: The normal score that news must reach at this false-alarm rate, which is as if a series held 160
#: independent tests. A judgement.
NEWS_Z, NEWS_RATE = 4.0, 0.01
#: A shift has the score NEWS_Z when it passes the farthest other date by this share of the range.
#: The range of normal values is some ±2σ, so that is 4σ for them too.
RANGE_MARGIN = 0.5
#: Dates in an episode, and its margin. The longer it is, the more it is like a season, in which a
#: field may bear a crop that it has not had before. Chosen on simulated countryside.
EPISODE_MARGINS = (3, 15), (0.3, 0.7)
#: A lasting change is compared with means over the first share of its dates. It must also pass the
#: farthest mean over the second share. Both were chosen on simulated countryside and on real sites
#: with a planted step.
LASTING_SHARE, BRIEF_SHARE = 1 / 2, 1 / 16
#: A change of crops can move a field's mean by this many dB for years. A smaller lasting change
#: must pass every single other date. A judgement.
CROP_SHIFT_DB = 3.0
#: The share of a year that a crop stands. A state with which the series opens, and which ends that
#: soon, is tested as an episode. A judgement.
SEASON_SHARE = 0.55
#: The other dates must hold this many such means side by side. A judgement.
MIN_MEANS = 3
#: Dates on either side of an interval that are no precedent, since a change may be gradual. A
#: judgement: about a month.
GUARD_DATES = 2
#: The fewest dates that can show what is usual. With fewer there is no guard, and no precedent.
MIN_OTHER_DATES = 3
#: An episode ends at one of the next so many changes, or after so many dates. Judgements.
MAX_SPANNED_CHANGES, BRIEF_SIZES = 3, (1, 2)
#: The return that is excused spans this share of a year on either side of its peak. A judgement.
RETURN_SHARE = 0.25
#: The most news in one pixel. A judgement: a place with more is itself restless.
MAX_NEWS = 4
#: The largest autocorrelation. At 1, only the jumps at the ends of an interval would count.
MAX_CORRELATION = 0.95
#: A neighbour shares a shift if it has half of it, or is within this many standard errors of it.
SHARED_ERRORS = 2
#: In choosing the episode to test, how steeply it loses rank as it falls short of the margin. A
#: judgement: one that reaches 85% of it counts half.
SHORTFALL_POWER = 4
#: Added to divisors, which are zero in series without noise. In dB or dB².
TINY = 1e-6


class _Intervals(NamedTuple):
    """The dates [begin, end) of some series, each to be compared with those before `horizon`."""

    pixel: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    horizon: np.ndarray

    def take(self, chosen: np.ndarray) -> _Intervals:
        return _Intervals(*(values[chosen] for values in self))


def first_year(dates: Sequence[date]) -> int:
    """How many of the ascending `dates` lie within a year of the first."""
    return sum((day - dates[0]).days < YEAR_DAYS for day in dates)


def history_warnings(dates: Sequence[date]) -> list[str]:
    """What a series with these `dates` is too short to tell, for the user."""
    days = (dates[-1] - dates[0]).days
    if days < YEAR_DAYS:
        return [
            f"The images span only {days} days, so they cannot show what a place does every year. "
            "Only what repeats within them is set aside; a single harvest or thaw may be reported "
            "as a change. Add earlier images, best two years or more."
        ]
    if days < 2 * YEAR_DAYS:
        return [
            "The images span less than two years, so some seasons occur only once. A harvest or "
            "thaw in them may be reported as a change; add earlier images."
        ]
    return []


def find_news(
    changes: np.ndarray, flagged: np.ndarray, views: Sequence[View], year: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the changes in some pixels are news.

    Args:
        changes: Boolean (dates, pixels).
        flagged: (pixels,): their ascending flat indices.
        views: From `views_at`, with a frame of POOL_REACH pixels. With none, nothing is pooled.
        year: From `first_year`.
        threshold: An alarm's score.

    Returns:
        Boolean (dates, pixels): the changes at which news begins or ends. And (pixels,): the score
        of each pixel's best candidate, which reaches `threshold` just where there is news, and is
        −∞ where there is no change.
    """
    news, scores = np.zeros_like(changes), np.full(changes.shape[1], -np.inf)
    pixels = np.flatnonzero(changes.any(0))
    series = [_series_at(view, flagged[pixels]) for view in views]
    channels = [view.images for view in views if not view.spacing]
    shape = unframed(views[0].images, views[0].frame).shape[1:]
    squares = [_Squares(images, shape) for images in channels]
    per_channel, dates = len(views) // len(channels), np.arange(len(changes))[:, None]
    removed = np.zeros((len(channels), *changes[:, pixels].shape), np.float32)
    closed = np.zeros(removed.shape[1:], bool)  # the dates on which no further news may begin
    for _ in range(MAX_NEWS if pixels.size else 0):
        checkpoint()
        sums = [_Sums(values) for values in series]
        found, number = _best_intervals(changes[:, pixels], closed, sums, year)
        # The view that shows an interval's novelty best need not be that which shows it surest.
        variants = found, found._replace(horizon=np.full(len(number), len(changes)))
        strength, steady = np.max([one.significance(v) for one in sums for v in variants], 0)
        z, worth = np.zeros(len(number)), _score(strength) >= threshold
        for n in np.unique(number[worth]):
            mine, channel = np.flatnonzero(worth & (number == n)), n // per_channel
            tested = found.take(mine)
            earlier = removed[channel].take(tested.pixel, 1)
            pooled = squares[channel].pooled(
                flagged[pixels[tested.pixel]], tested, sums[n], earlier
            )
            z[mine] = np.minimum(strength[mine], _novelty(pooled, tested, steady[mine], year))
        np.maximum.at(scores, pixels[found.pixel], _score(z))
        passed = np.flatnonzero(_score(z) >= threshold)
        best = found.take(passed[_best_of_each(found.pixel[passed], strength[passed])])
        if not best.pixel.size:
            break
        for edge in (best.begin, best.end):
            inside = (edge > 0) & (edge < len(changes))
            news[edge[inside], pixels[best.pixel[inside]]] = True
        # Further news is sought in what is left when this is taken out.
        during = (dates >= best.begin) & (dates < best.end)
        shifts = [np.float32(during * one.shift(best)) for one in sums]
        series = [values.take(best.pixel, 1) - shift for values, shift in zip(series, shifts)]
        # An episode stays a precedent. Before a lasting change, the first year's seasons have lost
        # their later ones.
        is_lasting = (best.begin == 0) | (best.end == len(changes))
        removed = removed.take(best.pixel, 2) + np.array(shifts[::per_channel]) * is_lasting
        until = np.minimum(year, np.where(best.begin > 0, best.begin, best.end)) * is_lasting
        pixels = pixels[best.pixel]
        closed = closed.take(best.pixel, 1) | news[:, pixels] | (dates < until)
    return news & changes, scores


class _Sums:
    """Running sums of series (dates, pixels) with gaps, which give any interval's statistics."""

    def __init__(self, db: np.ndarray) -> None:
        self.db, valid = db, np.isfinite(db)
        self.known = np.where(valid, db, 0)
        self.counts, self.totals = running_sums(valid), running_sums(self.known)

    @cached_property
    def powers(self) -> np.ndarray:
        """The running sums of the squares."""
        return running_sums(self.known**2)

    @cached_property
    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The differences between valid dates, and the running sums of their squares."""
        jumps = _jumps(self.db)
        return jumps, running_sums(jumps**2)

    def between(self, sums: np.ndarray, tested: _Intervals) -> tuple[np.ndarray, np.ndarray]:
        """The parts of running `sums` inside each interval, and on its other dates."""
        inside = sums[tested.end, tested.pixel] - sums[tested.begin, tested.pixel]
        return inside, sums[tested.horizon, tested.pixel] - inside

    def levels(self, tested: _Intervals) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of the other dates, the interval's shift from it, and 1 / that shift's variance.

        The shift is 0 where either side has no valid date. Dates count as having a variance of 1.
        """
        (size, others), (inside, outside) = (
            self.between(sums, tested) for sums in (self.counts, self.totals)
        )
        usual, weight = (
            outside / np.maximum(others, 1),
            size * others / np.maximum(size + others, 1),
        )
        return usual, (inside / np.maximum(size, 1) - usual) * (weight > 0), weight

    def shift(self, tested: _Intervals) -> np.ndarray:
        """The dB by which each interval is brighter than its other dates."""
        return self.levels(tested)[1]

    def squares(self, tested: _Intervals) -> np.ndarray:
        """The sum of the squared deviations from the mean, up to each interval's horizon."""
        at = tested.horizon, tested.pixel
        return self.powers[at] - self.totals[at] ** 2 / np.maximum(self.counts[at], 1)

    def significance(self, tested: _Intervals) -> tuple[np.ndarray, np.ndarray]:
        """Two normal scores of each interval's shift under AR(1) errors, fitted to its series.

        The first is that of generalised least squares, to which abrupt ends add. The second is that
        of the plain difference of the means, which only a level that is really kept can raise.
        """
        pixel, begin, end, horizon = tested
        (_, shift, weight), squares = self.levels(tested), self.squares(tested)
        size, others = (count.clip(1) for count in self.between(self.counts, tested))
        jumps, rough, returns = self.jumps[0], self.jumps[1][horizon, pixel], end < horizon
        edges, leap = 1 * (begin > 0) + returns, jumps[begin, pixel] - returns * jumps[end, pixel]
        # ρ from the Durbin-Watson statistic of the residuals, less its bias in a short series.
        left = (squares - weight * shift**2).clip(TINY)
        rho = 1 - (rough - 2 * shift * leap + shift**2 * edges) / (2 * left)
        rho = (rho + 2 * (1 + rho) / (size + others)).clip(0, MAX_CORRELATION)
        # The inverse of the errors' covariance is (1 − ρ)² on the values plus ρ on their jumps.
        slow, freedom = (1 - rho) ** 2, (size + others - 3).clip(1)
        explained = (slow * weight * shift + rho * leap) ** 2 / (slow * weight + rho * edges + TINY)
        generalised = explained / (slow * squares + rho * rough - explained).clip(TINY)
        variance = sum(
            (1 + rho) / (1 - rho) / count - 2 * rho * (1 - rho**count) / (slow * count**2)
            for count in (size, others)
        )
        plain = shift**2 / (left * variance)
        # Wallace's approximation turns Student's t into a normal score.
        first, second = (np.sqrt((freedom - 0.5) * np.log1p(t)) for t in (generalised, plain))
        return first, second


@dataclass(frozen=True)
class _Squares:
    """The 5 × 5 squares around the pixels of one channel."""

    images: np.ndarray  # (dates, rows, columns) with the frame
    shape: tuple[int, ...]  # without it

    def pooled(
        self, pixels: np.ndarray, tested: _Intervals, view: _Sums, removed: np.ndarray
    ) -> np.ndarray:
        """dB (dates, intervals): the mean of the pixels around each that share its shift.

        It is all NaN where the middle pixel does not share it: that is a neighbour's news.

        Args:
            pixels: (intervals,): flat indices into an image without its frame.
            tested: An interval for each.
            view: The series in which the intervals were found.
            removed: (dates, intervals): lasting changes found before, to take out of each pixel.
        """
        dates, width = np.arange(len(self.images))[:, None], self.images.shape[2]
        side = width - self.shape[1] + 1
        row, column = np.divmod(pixels, self.shape[1])
        flat = self.images.reshape(len(self.images), -1)
        members = [
            flat.take((row + down) * width + column + right, 1) - removed
            for down, right in np.ndindex(side, side)
        ]
        own = members[len(members) // 2]
        (_, shift, weight), (size, others) = view.levels(tested), view.between(view.counts, tested)
        during = (dates >= tested.begin) & (dates < tested.end)
        contrast = np.where(during, 1 / size, (dates < tested.horizon) / -others) * np.sign(shift)
        contrast = contrast.astype(np.float32)
        valid = [np.isfinite(member) for member in members]
        members = [np.where(has, member, 0) for has, member in zip(valid, members)]
        shifts = np.array([column_sums(member * contrast) for member in members])
        present = np.array([has.any(0) for has in valid])
        noise = column_sums(np.abs(_jumps(own))) / (np.isfinite(own).sum(0) - 1).clip(1)
        slack = SHARED_ERRORS * noise / JUMP_PER_SIGMA / np.sqrt(weight)
        shift = np.abs(shift)
        for _ in range(2):  # a window at an edge has only a part of the shift
            shared = present & (shifts > np.minimum(shift / 2, shift - slack))
            shift = column_sums(shifts * shared) / shared.sum(0).clip(1)
        total, count = np.zeros((2, *own.shape), np.float32)
        for member, has, used in zip(members, valid, shared):
            total += member * used
            count += has & used
        # The change was found in the middle pixel already, so it has the benefit of the doubt.
        belongs = shifts[len(shifts) // 2] > np.minimum(shift / 4, shift - 2 * slack)
        return np.where((count > 0) & belongs, total / np.maximum(count, 1), np.nan)


def _series_at(view: View, pixels: np.ndarray) -> np.ndarray:
    """dB (dates, pixels) of a view at ascending flat indices; NaN where it has none."""
    part, db = view.subset(pixels), np.full((len(view.values), len(pixels)), np.nan, np.float32)
    db[:, np.searchsorted(pixels, part.pixels)] = part.values
    return db


def _best_intervals(
    changes: np.ndarray, closed: np.ndarray, views: Sequence[_Sums], year: int
) -> tuple[_Intervals, np.ndarray]:
    """Each pixel's most promising lasting change and episode, and the number of the view of each.

    `changes`, and the dates that are `closed` to new ones, are boolean (dates, pixels).
    """
    dates, (pixel, at) = len(changes), np.nonzero(changes.T)
    whole, is_late = np.full(len(at), dates), 2 * at >= dates
    # Of a lasting change, the shorter side is the one that may have a precedent in the other.
    lasting = _Intervals(pixel, at * is_late, np.where(is_late, dates, at), whole)
    lasting = lasting.take(is_open := ~closed[at, pixel])
    ends = [
        np.append(np.where(pixel[later:] == pixel[:-later], at[later:], dates), whole[:later])
        for later in range(1, MAX_SPANNED_CHANGES + 1)
    ]
    # Speckle may hide the end of a brief episode.
    ends += [np.where(at + size < ends[0], at + size, dates) for size in BRIEF_SIZES]
    spans = _Intervals(*(np.tile(values, len(ends)) for values in (pixel, at, at, whole)))
    spans = spans._replace(end=np.concatenate(ends))
    spans = spans.take(np.tile(is_open, len(ends)) & (spans.end < dates))
    with_past = spans._replace(horizon=spans.end).take(spans.begin >= year)
    episodes = _Intervals(*map(np.append, spans, with_past))
    ranks = np.array(
        [np.append(sum(view.significance(lasting)), _promise(view, episodes)) for view in views]
    )
    tested, best = _Intervals(*map(np.append, lasting, episodes)), ranks.max(0)
    chosen = _best_of_each(2 * tested.pixel + (np.arange(len(best)) >= len(lasting.pixel)), best)
    chosen = chosen[best[chosen] > 0]
    return tested.take(chosen), ranks.argmax(0)[chosen]


def _promise(view: _Sums, episodes: _Intervals) -> np.ndarray:
    """A quick rank of episodes: their plain t, less where they stay within the view's range."""
    usual, shift, weight = view.levels(episodes)
    explained = weight * shift**2
    variance = np.maximum((view.squares(episodes) - explained) / episodes.horizon, TINY)
    high, low = (_farthest(view.db * sign, episodes) - usual * sign for sign in (1, -1))
    margin = _episode_margin(episodes.end - episodes.begin, shift)
    needed = np.fmax(np.where(shift > 0, high, low) + margin * (high + low), TINY)
    return np.sqrt(explained / variance) * np.minimum(np.abs(shift) / needed, 1) ** SHORTFALL_POWER


def _episode_margin(size: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The share of the range by which episodes of `size` dates must pass all other dates.

    A brief rise gets no rebate, since rain on bare soil is one.
    """
    return np.maximum(np.interp(size, *EPISODE_MARGINS), RANGE_MARGIN * (shift > 0))


def _farthest(db: np.ndarray, tested: _Intervals) -> np.ndarray:
    """The highest of `db` (dates, pixels) on each interval's other dates, beyond the guard."""
    before, after = np.full((2, len(db) + 1, db.shape[1]), np.nan, np.float32)
    for day, (early, late) in enumerate(zip(db, db[::-1])):  # faster than accumulate
        np.fmax(before[day], early, out=before[day + 1])
        np.fmax(after[-1 - day], late, out=after[-2 - day])
    begin, end = _guarded(tested)
    end = np.where(tested.horizon > tested.end, np.minimum(end, len(db)), len(db))
    return np.fmax(before[np.maximum(begin, 0), tested.pixel], after[end, tested.pixel])


def _guarded(tested: _Intervals) -> tuple[np.ndarray, np.ndarray]:
    """The intervals with their guards, where the other dates are enough to spare those."""
    others = tested.horizon - (tested.end - tested.begin)
    guard = np.minimum(np.maximum(others - MIN_OTHER_DATES, 0) // 4, GUARD_DATES)
    return tested.begin - guard, tested.end + guard


def _novelty(db: np.ndarray, tested: _Intervals, steady: np.ndarray, year: int) -> np.ndarray:
    """The normal score of each interval against its precedents.

    Args:
        db: (dates, intervals), pooled.
        tested: An interval for each column.
        steady: The significance of the plain difference of its means.
        year: The dates in a year.
    """
    tested = tested._replace(pixel=np.arange(db.shape[1]))
    usual, shift, _ = _Sums(db).levels(tested)
    db, size = (db - usual) * np.sign(shift), tested.end - tested.begin

    def score(chosen: np.ndarray, share: float, margin: np.ndarray | float) -> np.ndarray:
        longest = (tested.horizon - size) // MIN_MEANS
        length = np.minimum(np.ceil(share * size).astype(int), longest).clip(1)
        high, low = _precedents(db[:, chosen], tested.take(chosen), length[chosen], year)
        # Brief dips, as under wet snow, widen the range on one side only, yet vary much in depth.
        needed = high * (1 + margin) + margin * np.maximum(low, high * (share == 0))
        return NEWS_Z * np.abs(shift[chosen]) / needed.clip(TINY)

    is_open = (tested.begin == 0) | (tested.end == len(db))
    z = score(tested.pixel, 0, np.where(is_open, RANGE_MARGIN, _episode_margin(size, shift)))
    lasting = np.flatnonzero(is_open & (tested.end > SEASON_SHARE * year))
    kept = np.minimum(score(lasting, LASTING_SHARE, RANGE_MARGIN), score(lasting, BRIEF_SHARE, 0))
    large = np.maximum(score(lasting, 0, 0), NEWS_Z * np.abs(shift[lasting]) / CROP_SHIFT_DB)
    z[lasting] = np.maximum(z[lasting], np.min([kept, large, steady[lasting]], 0))
    return z


def _precedents(
    db: np.ndarray, tested: _Intervals, length: np.ndarray, year: int
) -> tuple[np.ndarray, np.ndarray]:
    """How far above and below zero the means of `length` dates go outside each interval.

    `db` (dates, intervals) is zero on average there, and positive in the interval.
    """
    sums, first = _Sums(db), np.arange(len(db))[:, None]
    last = np.minimum(first + length, len(db))
    counts = pick(sums.counts, last) - sums.counts[:-1]
    means = (pick(sums.totals, last) - sums.totals[:-1]) / np.maximum(counts, 1)
    begin, end = _guarded(tested)
    past = means * (first + length <= begin)
    future = means * ((first >= end) & (first + length <= len(db)))
    # Where only the past is compared, the future counts only if the episode returns twice.
    is_excused = np.abs(first - future.argmax(0)) <= RETURN_SHARE * year
    future = np.where(tested.horizon < len(db), np.maximum(future, 0) * ~is_excused, future)
    return np.maximum(past, future).max(0).clip(0), -np.minimum(past, future).min(0).clip(max=0)


def _jumps(db: np.ndarray) -> np.ndarray:
    """(dates + 1, pixels): each valid value of `db` less the valid one before it; else 0."""
    jumps, latest = np.zeros((len(db) + 1, db.shape[1]), np.float32), db[0]
    for day in range(1, len(db)):
        jumps[day] = db[day] - latest
        latest = np.where(np.isnan(db[day]), latest, db[day])
    return np.nan_to_num(jumps, copy=False)


def _best_of_each(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of the `groups` in ascending order, the index of its highest of `values`."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], append=-1) != 0]


def _score(z: np.ndarray) -> np.ndarray:
    """A normal score as a score of `scan`, by the fall of the normal tail from NEWS_Z."""
    return score_threshold(NEWS_RATE) + (z**2 - NEWS_Z**2) / 2
