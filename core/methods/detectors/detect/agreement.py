"""Settling borderline news by what the pixels next to it say.

`recurrence` tests each pixel apart. At the edge of a brief flood, a pixel's own speckle hides the
dip and its window is half dry, so its change is set aside. In a large field, speckle instead lifts
a lone pixel just over the threshold, while all around it set the same change aside.

So each pixel with news has a vote in its window, and one that is sure has two. A change that was
set aside becomes news with two votes for a brief dip at that date. News with only its own vote is
set aside if two neighbours did so with the same change.
"""

from __future__ import annotations

import numpy as np

from ...neighbourhood import window_sum
from .views import WINDOW

#: Pixels around a pixel whose results are looked at.
MARGIN = 1
#: The votes that settle a change. A pixel has them all if it would have news at this share of the
#: false-alarm rate. Both were chosen on simulated countryside.
VOTES, SURE_SHARE = 2, 0.1
#: The most dates from the fall to the rise of a brief dip, and by which a neighbour's change may
#: differ. Judgements.
MAX_DIP_DATES, DATE_TOLERANCE = 4, 1


def settle(
    news: np.ndarray, set_aside: np.ndarray, confidence: np.ndarray, false_alarm: float
) -> None:
    """Move changes between `news` and `set_aside`, and make `confidence` agree. All in place.

    Args:
        news, set_aside: Steps (dates, rows, columns) in dB, zero where there are none.
        confidence: Float32 (rows, columns): that each pixel has news.
        false_alarm: The share of pixels that may have news by chance.
    """
    has_news = (news != 0).any(0)
    is_sure = confidence >= 1 - SURE_SHARE * false_alarm
    votes = has_news * np.where(is_sure, VOTES, 1).astype(np.uint8)
    is_backed = window_sum(votes, 2 * MARGIN + 1) >= VOTES

    doubtful = _changes(news, has_news & ~is_backed)
    against = _votes_for(doubtful, news, set_aside, np.ones_like(votes))
    lone = tuple(doubtful[1:, against >= VOTES])
    near_news, dips = _changes(set_aside, is_backed), np.zeros(news.shape, np.int8)
    dips[:, has_news] = _dips(news[:, has_news])
    joined = tuple(near_news[:, _votes_for(near_news, set_aside, dips, votes) >= VOTES])

    # The smallest confidence that is an alarm, and the largest that is none.
    alarm, no_alarm = (np.nextafter(np.float32(1 - false_alarm), np.float32(to)) for to in (1, 0))
    news[joined], set_aside[joined] = set_aside[joined], 0
    confidence[joined[1:]] = np.maximum(confidence[joined[1:]], alarm)
    set_aside[(..., *lone)] += news[(..., *lone)]
    news[(..., *lone)], confidence[lone] = 0, no_alarm


def _changes(steps: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(3, changes): the date, row and column of the `steps` in the `chosen` pixels."""
    day, pixel = np.nonzero(steps[:, chosen])
    return np.array([day, *np.argwhere(chosen)[pixel].T])


def _votes_for(
    changes: np.ndarray, steps: np.ndarray, others: np.ndarray, votes: np.ndarray
) -> np.ndarray:
    """(changes,): the `votes` in each one's window of those pixels that have a like step.

    Args:
        changes: From `_changes`.
        steps: (dates, rows, columns): which holds them.
        others: Likewise, the steps to compare with. Only their signs count.
        votes: (rows, columns).
    """
    day, row, column = changes
    days = (day + np.arange(-DATE_TOLERANCE, DATE_TOLERANCE + 1)[:, None]).clip(0, len(steps) - 1)
    total, (height, width) = np.zeros(len(day), int), votes.shape
    for rows, columns in zip(row + WINDOW[:, :1], column + WINDOW[:, 1:]):
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        at = rows * inside, columns * inside
        total += (others[(days, *at)] * steps[day, row, column] > 0).any(0) * inside * votes[at]
    return total


def _dips(steps: np.ndarray) -> np.ndarray:
    """The signs of those `steps` (dates, pixels) that begin or end a brief dip; elsewhere 0."""
    signs = np.zeros(steps.shape, np.int8)
    for dates in range(1, MAX_DIP_DATES + 1):
        is_dip = (steps[:-dates] < 0) & (steps[dates:] > 0)
        signs[:-dates][is_dip], signs[dates:][is_dip] = -1, 1
    return signs
