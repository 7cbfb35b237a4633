"""Which pixels share a site's event.

Once the dates are known, each pixel is asked one question, and not one for each pair of dates: is
it nearer to the site's shift than to none? The answer is a log-likelihood ratio, its *gain*. The
site is the set of pixels with the most gain, less a cost for the length of its outline (an Ising
prior). Strong events thus keep every corner, and faint ones get a smooth edge.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf, pi, sqrt
from typing import Any

import numpy as np

from ...base.dependencies import require
from ..detectors.detect.shifts import TINY
from ..detectors.detect.views import OUTLINE_COST
from .events import Event, Profile, contrast, valid_mean
from .stitching import JOIN_REACH

#: The first outline is drawn on gains that are smoothed until a shift is so many standard errors,
#: but over no more than so many pixels. Sweeps of mean-field updates then refine it. Judgements.
SMOOTHED_Z, MAX_SMOOTHING, SWEEPS = 5, 5, 6
#: Ground is unlike a site if it differed from it, before the event, by this multiple of the site's
#: own variance. It takes so many images to tell. Judgements.
UNLIKE_FACTOR, UNLIKE_IMAGES = 2, 8
#: Holes of up to this many pixels are filled. A judgement: chance makes few larger ones.
PINHOLE_PIXELS = 9
#: The median absolute deviation of normal values, in standard deviations.
MAD_PER_SIGMA = 0.6745
#: Samples that are handled at a time. It bounds the memory when a site fills its tile.
SAMPLES_AT_ONCE = 2**19


def gains(
    db: np.ndarray, mask: np.ndarray, is_seed: np.ndarray, profile: Profile, event: Event
) -> tuple[np.ndarray, float]:
    """Each pixel's log-likelihood ratio for an event.

    Args:
        db: Normalised (polarisations, dates, rows, columns), NaN where missing.
        mask: Boolean (rows, columns): the pixels of the site so far.
        is_seed: Likewise, those that have found the event by themselves.
        profile: Of the pixels in `mask`.
        event: Fitted to that.

    Returns:
        The gains (rows, columns), and the *separation*: the site's shift in the standard errors of
        one pixel.
    """
    parts = (part if event.sign else _jumps(part) for part in strips(db))
    contrasts = np.hstack([contrast(part, event) for part in parts])
    errors = profile.errors(event)
    # The matched filter across the polarisations.
    shifts = np.nan_to_num(valid_mean(contrasts[:, mask], 1)) / errors
    separation = max(sqrt((shifts**2).sum()), TINY)
    z = np.einsum("p,prc->rc", shifts / errors / separation, np.nan_to_num(contrasts))
    is_seen = np.isfinite(contrasts).any(0)
    # Speckle that is alike from date to date, and uneven ground, widen the errors.
    if (others := z[is_seen & ~mask & (z < separation / 2)]).size:
        spread = max(1.0, float(np.median(np.abs(others - np.median(others)))) / MAD_PER_SIGMA)
        z, separation = z / spread, separation / spread
    # A seed needs only half as much of the shift, so that a site of uneven brightness stays whole.
    gain = (z - np.where(is_seed, separation / 4, separation / 2)) * separation
    is_doubtful = ~is_seen | (_was_unlike(db[:, : event.onset], mask, profile) & ~is_seed)
    gain[is_doubtful] = np.minimum(gain[is_doubtful], -OUTLINE_COST)
    return gain, separation


def preference(db: np.ndarray, own: np.ndarray, other: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """(rows, columns): each pixel's log-likelihood ratio for one series over another.

    Args:
        db: As for `gains`.
        own, other: (polarisations, dates), from `Profile.template`.
        sigma: (polarisations,): the standard deviation of a pixel, in dB.
    """
    weights, middle = (own - other) / sigma[:, None] ** 2, ((own + other) / 2)[..., None, None]
    parts = (np.nan_to_num(part - middle.astype(np.float32)) for part in strips(db))
    return np.vstack([np.einsum("pd,pdrc->rc", weights.astype(np.float32), part) for part in parts])


def segment(gain: np.ndarray, separation: float, before: np.ndarray) -> np.ndarray:
    """Boolean (rows, columns): the connected pixels with the most gain for their outline.

    Args:
        gain, separation: From `gains`. A gain of −∞ bars a pixel.
        before: The site so far. The part that has most of its pixels is taken.
    """
    # A Gaussian of width σ divides independent noise by 2σ√π.
    width = min(SMOOTHED_Z / (2 * sqrt(pi) * separation), MAX_SMOOTHING)
    limit = max(separation**2, 4 * OUTLINE_COST)
    belief = np.zeros(np.add(gain.shape, 2))  # from −1 for outside to 1 for inside, in a frame
    belief[1:-1, 1:-1] = np.sign(_ndimage().gaussian_filter(gain.clip(-limit, limit), width))
    for _ in range(SWEEPS):
        around = belief[:-2, 1:-1] + belief[2:, 1:-1] + belief[1:-1, :-2] + belief[1:-1, 2:]
        belief[1:-1, 1:-1] = np.tanh((gain + OUTLINE_COST * around) / 2)
    mask = belief[1:-1, 1:-1] > 0
    bridged = _ndimage().maximum_filter(mask, JOIN_REACH, mode="constant")
    parts = _ndimage().label(bridged, np.ones((3, 3)))[0] * mask
    shared = np.bincount(parts[before & mask], minlength=1)
    return parts == (shared.argmax() if shared.any() else -1)


def evidence(mask: np.ndarray, separation: float, spacing: int) -> float:
    """The log-likelihood ratio of a site over speckle, less the cost of its outline.

    Any shape would have been taken, and the longer an outline, the more shapes there are.

    Args:
        mask: Boolean (rows, columns): its pixels.
        separation: From `gains`.
        spacing: Pixels from one independent sample of speckle to the next.
    """
    wide = np.pad(mask, 1)
    outline = (wide[1:] != wide[:-1]).sum() + (wide[:, 1:] != wide[:, :-1]).sum()
    return float(mask.sum() * (separation / spacing) ** 2 / 2 - OUTLINE_COST * outline / spacing)


def pinholes(mask: np.ndarray) -> np.ndarray:
    """Boolean (rows, columns): the small holes in `mask`."""
    holes = _ndimage().label(~np.pad(mask, 1))[0]
    is_small = np.bincount(holes.ravel()) <= PINHOLE_PIXELS
    is_small[:2] = False  # the site, and what lies around it
    return is_small[holes[1:-1, 1:-1]]


def strips(db: np.ndarray) -> Iterator[np.ndarray]:
    """Views of `db` (polarisations, dates, rows, columns), a few rows at a time."""
    rows = max(1, SAMPLES_AT_ONCE * db.shape[2] // db.size)
    return (db[:, :, first : first + rows] for first in range(0, db.shape[2], rows))


def _jumps(db: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(db, axis=1, prepend=np.float32(np.nan)))


def _was_unlike(db: np.ndarray, mask: np.ndarray, profile: Profile) -> np.ndarray:
    """Boolean (rows, columns): where `db`, from before the event, is not like the site's.

    A field beside a clearing may happen to fall as much, but it never was forest.
    """
    if db.shape[1] < UNLIKE_IMAGES:
        return np.zeros(mask.shape, bool)
    usual = profile.levels[:, : db.shape[1], None, None].astype(np.float32)
    residuals = (part - usual for part in strips(db))
    variances = [valid_mean(part**2, 1) - valid_mean(part, 1) ** 2 for part in residuals]
    variance = valid_mean(np.hstack(variances), 0)
    return variance > UNLIKE_FACTOR * np.nan_to_num(valid_mean(variance[mask], 0), nan=inf)


def _ndimage() -> Any:
    return require("scipy.ndimage", "Finding sites")
