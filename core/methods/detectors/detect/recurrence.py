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
from datetime import date

import numpy as np

from ..series import at_least, batches, column_sums, pick
from .noise_model import JUMP_PER_SIGMA
from .scan import score_threshold
from .shifts import TINY, Intervals, Statistics, Sums, valid_jumps
from .views import View, square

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
#: An episode ends at one of the next so many changes, or after so many dates. Judgements.
MAX_SPANNED_CHANGES, BRIEF_SIZES = 3, (1, 2)
#: The return that is excused spans this share of a year on either side of its peak. A judgement.
RETURN_SHARE = 0.25
#: The most news in one pixel. A judgement: a place with more is itself restless.
MAX_NEWS = 4
#: A neighbour shares a shift if it has half of it, or is within this many standard errors of it.
SHARED_ERRORS = 2
#: How much is handled at a time: samples of all views, intervals to rank, and samples of the middle
#: pixels to pool. These suit the processor's cache, and set no result.
SAMPLES_AT_ONCE, RANKED_AT_ONCE, POOLED_AT_ONCE = 2**19, 4000, 2**15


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
    at_once = SAMPLES_AT_ONCE // (len(changes) * len(views))
    for part in batches(np.flatnonzero(changes.any(0)), at_once):
        found = _news_in(changes.take(part, 1), flagged[part], views, year, threshold)
        news[:, part], scores[part] = found
    return news, scores


def _news_in(
    changes: np.ndarray, flagged: np.ndarray, views: Sequence[View], year: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """As `find_news`, for pixels that all have a change."""
    news, scores = np.zeros_like(changes), np.full(len(flagged), -np.inf)
    pixels = np.arange(len(flagged))
    series = np.stack([_series_at(view, flagged) for view in views], 1)
    channels, dates = [view for view in views if not view.spacing], np.arange(len(changes))[:, None]
    per_channel = len(views) // len(channels)
    removed = np.zeros(series[:, ::per_channel].shape, np.float32)
    closed = np.zeros((len(changes), len(pixels)), bool)  # dates on which no more news may begin
    for _ in range(MAX_NEWS):
        # All views side by side, and the column at which each begins.
        sums = Statistics(series.reshape(len(series), -1))
        firsts = len(pixels) * np.arange(len(views))
        found, number = _best_intervals(changes[:, pixels], closed, sums, firsts, year)
        # The view that shows an interval's novelty best need not be that which shows it surest.
        everywhere = _in_all_views(found, firsts)
        variants = everywhere, everywhere._replace(horizon=np.full(len(number), len(changes)))
        strength, steady = np.max([sums.significance(one) for one in variants], (0, 2))
        z, worth = np.zeros(len(number)), news_score(strength) >= threshold
        for n, channel in enumerate(channels):
            chosen = np.flatnonzero(worth & (number // per_channel == n))
            for part in batches(chosen, POOLED_AT_ONCE // len(changes)):
                tested = found.take(part)
                squares = channel.around(square(channel.frame), flagged[pixels[tested.pixel]])
                squares -= removed[:, n, None].take(tested.pixel, 2)
                tested = tested._replace(pixel=tested.pixel + firsts[number[part]])
                pooled = _pooled(squares, tested, sums)
                z[part] = np.minimum(strength[part], novelty(pooled, tested, steady[part], year))
        np.maximum.at(scores, pixels[found.pixel], news_score(z))
        passed = np.flatnonzero(news_score(z) >= threshold)
        best = found.take(passed[_best_of_each(found.pixel[passed], strength[passed])])
        for edge in (best.begin, best.end):
            inside = (edge > 0) & (edge < len(changes))
            news[edge[inside], pixels[best.pixel[inside]]] = True
        # Further news is sought in what is left when this is taken out, if any change is.
        best = best.take((changes & ~news)[:, pixels[best.pixel]].any(0))
        if not best.pixel.size:
            break
        during = (dates >= best.begin) & (dates < best.end)
        shifts = during[:, None] * sums.shift(_in_all_views(best, firsts)).astype(np.float32)
        series = series.take(best.pixel, 2) - shifts
        # An episode stays a precedent. Before a lasting change, the first year's seasons have lost
        # their later ones.
        is_lasting = (best.begin == 0) | (best.end == len(changes))
        removed = removed.take(best.pixel, 2) + shifts[:, ::per_channel] * is_lasting
        until = np.minimum(year, np.where(best.begin > 0, best.begin, best.end)) * is_lasting
        pixels = pixels[best.pixel]
        closed = closed.take(best.pixel, 1) | news[:, pixels] | (dates < until)
    return news & changes, scores


def _in_all_views(tested: Intervals, firsts: np.ndarray) -> Intervals:
    return tested._replace(pixel=tested.pixel + firsts[:, None])


def _pooled(squares: np.ndarray, tested: Intervals, sums: Sums) -> np.ndarray:
    """dB (dates, intervals): the mean of the pixels around each that share its shift.

    It is all NaN where the middle pixel does not share it: that is a neighbour's news.

    Args:
        squares: dB (dates, pixels of a square, intervals), without the lasting changes that were
            found before. They are overwritten.
        tested: The intervals.
        sums: Of the series in which they were found.
    """
    dates, middle = np.arange(len(squares))[:, None], squares.shape[1] // 2
    own, valid = squares[:, middle], np.isfinite(squares)
    noise = column_sums(np.abs(valid_jumps(own))) / at_least(valid[:, middle].sum(0) - 1, 1)
    if not valid.all():
        squares[~valid] = 0
    (_, shift, weight), (size, others) = sums.levels(tested), sums.sizes(tested)
    during = (dates >= tested.begin) & (dates < tested.end)
    contrast = np.where(during, 1 / size, (dates < tested.horizon) / -others) * np.sign(shift)
    weighted = squares * contrast.astype(np.float32)[:, None]
    shifts = column_sums(weighted.reshape(len(dates), -1)).reshape(squares.shape[1:])
    slack, present = SHARED_ERRORS * noise / JUMP_PER_SIGMA / np.sqrt(weight), valid.any(0)
    shift = np.abs(shift)
    for _ in range(2):  # a window at an edge has only a part of the shift
        shared = present & (shifts > np.minimum(shift / 2, shift - slack))
        shift = column_sums(shifts * shared) / shared.sum(0).clip(1)
    squares *= shared.astype(np.float32)
    total, count = sum(squares.swapaxes(0, 1)), (valid & shared).view(np.uint8).sum(1, np.uint8)
    # The change was found in the middle pixel already, so it has the benefit of the doubt.
    belongs = shifts[middle] > np.minimum(shift / 4, shift - 2 * slack)
    return np.where((count > 0) & belongs, total / at_least(count, 1), np.nan)


def _series_at(view: View, pixels: np.ndarray) -> np.ndarray:
    """dB (dates, pixels) of a view at ascending flat indices; NaN where it has none."""
    part, db = view.subset(pixels), np.full((len(view.values), len(pixels)), np.nan, np.float32)
    db[:, np.searchsorted(pixels, part.pixels)] = part.values
    return db


def _best_intervals(
    changes: np.ndarray, closed: np.ndarray, sums: Statistics, firsts: np.ndarray, year: int
) -> tuple[Intervals, np.ndarray]:
    """Each pixel's most promising lasting change and episode, and the number of the view of each.

    `changes`, and the dates that are `closed` to new ones, are boolean (dates, pixels). `sums` has
    the views side by side, from the columns `firsts` on.
    """
    dates, (pixel, at) = len(changes), np.nonzero(changes.T)
    whole, is_late = np.full(len(at), dates), 2 * at >= dates
    # Of a lasting change, the shorter side is the one that may have a precedent in the other.
    lasting = Intervals(pixel, at * is_late, np.where(is_late, dates, at), whole)
    lasting = lasting.take(is_open := ~closed[at, pixel])
    ends = [
        np.append(np.where(pixel[later:] == pixel[:-later], at[later:], dates), whole[:later])
        for later in range(1, MAX_SPANNED_CHANGES + 1)
    ]
    # Speckle may hide the end of a brief episode.
    ends += [np.where(at + size < ends[0], at + size, dates) for size in BRIEF_SIZES]
    spans = Intervals(*(np.tile(values, len(ends)) for values in (pixel, at, at, whole)))
    spans = spans._replace(end=np.concatenate(ends))
    spans = spans.take(np.tile(is_open, len(ends)) & (spans.end < dates))
    with_past = spans._replace(horizon=spans.end).take(spans.begin >= year)
    episodes = Intervals(*map(np.append, spans, with_past))
    ranks = [np.empty((len(firsts), 0))]
    for intervals in (lasting, episodes):
        for part in batches(np.arange(len(intervals.pixel)), RANKED_AT_ONCE):
            some = _in_all_views(intervals.take(part), firsts)
            is_lasting = intervals is lasting
            ranks.append(np.add(*sums.significance(some)) if is_lasting else _promise(sums, some))
    tested, by_view = Intervals(*map(np.append, lasting, episodes)), np.hstack(ranks)
    best = by_view.max(0)
    chosen = _best_of_each(2 * tested.pixel + (np.arange(len(best)) >= len(lasting.pixel)), best)
    chosen = chosen[best[chosen] > 0]
    return tested.take(chosen), by_view[:, chosen].argmax(0)


def _promise(sums: Statistics, episodes: Intervals) -> np.ndarray:
    """A quick rank of episodes: their plain t, less where they stay within their series' range.

    The rank falls with the fourth power of the shortfall, a judgement: 85% of the way counts half.
    """
    (usual, shift, weight), (high, low) = sums.levels(episodes), sums.extremes(episodes)
    explained = weight * shift**2
    variance = at_least((sums.squares(episodes) - explained) / episodes.horizon, TINY)
    margin = _episode_margin(episodes.end - episodes.begin, shift)
    needed = np.where(shift > 0, high - usual, usual - low) + margin * (high - low)
    reached = np.abs(shift) / np.fmax(np.fmax(needed, np.abs(shift)), np.full(len(margin.T), TINY))
    return np.sqrt(explained / variance) * np.square(np.square(reached))


def _episode_margin(size: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The share of the range by which episodes of `size` dates must pass all other dates.

    A brief rise gets no rebate, since rain on bare soil is one.
    """
    return np.maximum(np.interp(size, *EPISODE_MARGINS), RANGE_MARGIN * (shift > 0))


def novelty(db: np.ndarray, tested: Intervals, steady: np.ndarray, year: int) -> np.ndarray:
    """The normal score of each interval against its precedents.

    Args:
        db: (dates, intervals), pooled.
        tested: An interval for each column.
        steady: The significance of the plain difference of its means.
        year: The dates in a year.
    """
    tested = tested._replace(pixel=np.arange(db.shape[1]))
    usual, shift, _ = Sums(db).levels(tested)
    db, size = (db - usual) * np.sign(shift), tested.end - tested.begin

    def score(chosen: np.ndarray, share: float, margin: np.ndarray | float) -> np.ndarray:
        longest = (tested.horizon - size) // MIN_MEANS
        length = np.minimum(np.ceil(share * size).astype(int), longest).clip(1)
        high, low = _precedents(db.take(chosen, 1), tested.take(chosen), length[chosen], year)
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
    db: np.ndarray, tested: Intervals, length: np.ndarray, year: int
) -> tuple[np.ndarray, np.ndarray]:
    """How far above and below zero the means of `length` dates go outside each interval.

    `db` (dates, intervals) is zero on average there, and positive in the interval.
    """
    sums, first = Sums(db), np.arange(len(db))[:, None]
    last = np.minimum(first + length, len(db))
    counts = pick(sums.counts, last) - sums.counts[:-1] if sums.has_gaps else last - first
    means = (pick(sums.totals, last) - sums.totals[:-1]) / at_least(counts, 1)
    begin, end = tested.guarded()
    past = means * (first + length <= begin)
    future = means * ((first >= end) & (first + length <= len(db)))
    # Where only the past is compared, the future counts only if the episode returns twice.
    is_excused = np.abs(first - future.argmax(0)) <= RETURN_SHARE * year
    future = np.where(tested.horizon < len(db), at_least(future, 0) * ~is_excused, future)
    return np.maximum(past, future).max(0).clip(0), -np.minimum(past, future).min(0).clip(max=0)


def _best_of_each(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of the `groups` in ascending order, the index of its highest of `values`."""
    highest = np.full(groups.max(initial=0) + 1, -np.inf)
    order = np.argsort(groups.astype(np.min_scalar_type(len(highest))), kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    highest[groups[order[firsts]]] = np.maximum.reduceat(values[order], firsts)
    order = order[(values == highest[groups])[order]]
    return order[np.diff(groups[order], append=-1) != 0]


def news_score(z: np.ndarray) -> np.ndarray:
    """A normal score `z` as a score of `scan`, by the fall of the normal tail from NEWS_Z."""
    return score_threshold(NEWS_RATE) + (z**2 - NEWS_Z**2) / 2
