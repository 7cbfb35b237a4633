"""The series in which a pixel's change may show: each channel, alone and averaged over a window.

A window shows a faint change that no single pixel does, but it also shows the changes of the
neighbours. `includes_middle` tells the two apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..base import MIN_DATES
from ..series import CACHED_SAMPLES, Series, valid_counts

#: (9, 2): the rows and columns of a window's pixels from its middle, which comes last.
WINDOW = np.array([(r, c) for r in (-1, 0, 1) for c in (-1, 0, 1) if r or c] + [(0, 0)])
#: The subsets of a window. Bit n of a subset's number says whether it has pixel n of WINDOW.
SUBSETS = 2 ** len(WINDOW)
#: The log-likelihood that a subset pays for each pixel edge of its outline. A judgement: to be cut
#: out of a change, the middle pixel must speak against it by a likelihood ratio of e⁴.
OUTLINE_COST = 1.0
#: Changes whose subsets are tried at a time. It keeps the work array small and sets no result.
CHANGES_AT_ONCE = 512


@dataclass(frozen=True)
class View:
    """One channel's series, for the pixels that have enough dates to test.

    Attributes:
        images: Normalised dB of single pixels (dates, ..., rows, columns), with their frame.
        frame: The pixels on each side of `images` that serve only as neighbours.
        spacing: Pixels from the middle of a window to its neighbours; 0 for single pixels.
        pixels: (pixels,): ascending flat indices into an image without its frame.
        values: (dates, pixels): dB around zero, NaN where missing.
        brightness: (pixels,): mean power in dB, before normalisation.
        partner: The `values` of the same channel's windows if these are single pixels, and the
            reverse. None without windows.
        is_complete: Whether it is known that no value is missing.
    """

    images: np.ndarray
    frame: int
    spacing: int
    pixels: np.ndarray
    values: np.ndarray
    brightness: np.ndarray
    partner: np.ndarray | None = None
    is_complete: bool = False

    def packed(self, scales: np.ndarray | None = None) -> Series:
        """Its series, with each date divided by its one of the `scales` (dates,), if given."""
        values = self.values if scales is None else self.values / scales[:, None]
        return Series.complete(values) if self.is_complete else Series.pack(values)

    def subset(self, pixels: np.ndarray) -> View:
        """The view of those of its pixels that are among the ascending flat indices `pixels`."""
        places = np.searchsorted(self.pixels, pixels)
        kept = places[np.append(self.pixels, -1)[places] == pixels]
        if len(kept) == len(self.pixels):
            return self
        return replace(
            self,
            pixels=self.pixels[kept],
            values=self.values.take(kept, 1),
            brightness=self.brightness[kept],
            partner=None if self.partner is None else self.partner.take(kept, 1),
        )

    def members(self) -> np.ndarray:
        """(dates, 9, pixels): the series of each window's pixels, in the order of WINDOW."""
        return self.around(WINDOW * self.spacing, self.pixels)

    def around(self, shifts: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """(dates, shifts, pixels): the series at `shifts` in rows and columns from `pixels`."""
        shape = unframed(self.images, self.frame).shape[1:]
        *patch, row, column = np.unravel_index(pixels, shape)
        rows, columns = shifts.T[..., None] + self.frame
        flat = np.ravel_multi_index((*patch, row + rows, column + columns), self.images.shape[1:])
        return self.images.reshape(len(self.images), -1).take(flat, 1)


def with_blend(polarisations: Sequence[np.ndarray], blend: float) -> list[np.ndarray]:
    """The channels: the dB of the `polarisations` and, of two, their mean with the weight `blend`
    on the first."""
    if len(polarisations) == 1:
        return list(polarisations)
    return [*polarisations, blend * polarisations[0] + (1 - blend) * polarisations[1]]


def make_views(channels: Sequence[np.ndarray], brightness: np.ndarray, spacing: int) -> list[View]:
    """All views of some images.

    Args:
        channels: From `with_blend`: normalised dB (dates, ..., rows, columns) with a frame of at
            least `spacing` pixels, which serve only as neighbours.
        brightness: (..., rows, columns) in dB, without the frame.
        spacing: Pixels from the middle of a window to its neighbours; 0 for no windows.

    Returns:
        For each channel: the view of its pixels, then of its windows.
    """
    views, frame = [], (channels[0].shape[-1] - brightness.shape[-1]) // 2
    for images in channels:
        near = unframed(images, frame - spacing)
        counts = valid_counts(near)
        pixels = np.flatnonzero(unframed(counts, spacing) >= MIN_DATES)
        own = _columns(images, frame, pixels)
        is_complete = (unframed(counts, spacing).ravel()[pixels] == len(images)).all()
        view = View(images, frame, 0, pixels, own, brightness.ravel()[pixels], None, is_complete)
        means = _columns(_window_means(near, counts, spacing), 0, pixels) if spacing else None
        views += _with_windows(view, spacing, means)
    return views


def views_at(
    channels: Sequence[np.ndarray], brightness: np.ndarray, spacing: int, pixels: np.ndarray
) -> list[View]:
    """As `make_views`, for the ascending flat indices `pixels` alone."""
    views, frame = [], (channels[0].shape[-1] - brightness.shape[-1]) // 2
    for images in channels:
        view = View(images, frame, 0, pixels, np.empty(0), brightness.ravel()[pixels])
        members = view.around(square(min(spacing, 1)) * spacing, pixels)
        own, means = members[:, members.shape[1] // 2].copy(), None
        if spacing:
            members = members.reshape(len(members), 3, 3, -1)
            means = _window_means(members, valid_counts(members), 1, (1, 2))[:, 0, 0]
        testable = pixels[valid_counts(own) >= MIN_DATES]
        pair = _with_windows(replace(view, values=own), spacing, means)
        views += [one.subset(testable) for one in pair]
    return views


def includes_middle(z_scores: np.ndarray) -> np.ndarray:
    """Whether a change that was seen in a window includes the pixel in its middle.

    Every subset of the window is tried as the changed part. It gains its log-likelihood ratio, less
    a cost for the length of its outline within the window (an Ising prior). Weak evidence thus goes
    to the whole window, and strong evidence only to the pixels that show it.

    Args:
        z_scores: (9, changes): each pixel's step in standard errors, in the order of WINDOW, and
            signed so that the window's step is positive.

    Returns:
        Boolean (changes,).
    """
    weights, outlines = _subset_terms()
    included = np.empty(z_scores.shape[1], bool)
    for base in range(0, len(included), CHANGES_AT_ONCE):
        part = slice(base, base + CHANGES_AT_ONCE)
        gains = np.zeros((SUBSETS, len(included[part])), np.float32)
        for bit, z_score in enumerate(z_scores[:, part]):
            np.add(gains[: 2**bit], z_score, out=gains[2**bit : 2 ** (bit + 1)])
        gains *= np.abs(gains) * weights
        gains -= outlines
        included[part] = gains[SUBSETS // 2 :].max(0) > gains[: SUBSETS // 2].max(0)
    return included


def square(reach: int) -> np.ndarray:
    """(pixels, 2): the rows and columns from the middle of a square to its pixels, row by row."""
    return np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach


def unframed(images: np.ndarray, frame: int) -> np.ndarray:
    """`images` (..., rows, columns) without the outer `frame` pixels on each side."""
    return images[..., frame : -frame or None, frame : -frame or None]


def sum_of_nine(images: np.ndarray, spacing: int, axes: tuple[int, int] = (-2, -1)) -> np.ndarray:
    """The sum of each window of `images`, less a frame of `spacing` pixels along both `axes`."""
    for axis in axes:
        lines = images.swapaxes(axis, 0)
        sums = lines[: -2 * spacing] + lines[spacing:-spacing]
        sums += lines[2 * spacing :]
        images = sums.swapaxes(axis, 0)
    return images


def _with_windows(view: View, spacing: int, means: np.ndarray | None) -> list[View]:
    """The `view` of single pixels and, given their windows' `means`, that of those."""
    if means is None:
        return [view]
    windows = replace(view, spacing=spacing, values=means, partner=view.values)
    return [replace(view, partner=means), windows]


def _window_means(
    images: np.ndarray, counts: np.ndarray, spacing: int, axes: tuple[int, int] = (-2, -1)
) -> np.ndarray:
    """The mean of a full window. That of fewer pixels is scaled down to have the same noise.

    `counts` are the `valid_counts` of `images`, whose rows and columns lie along `axes`.
    """
    middles = [slice(None)] * images.ndim
    middles[axes[0]] = middles[axes[1]] = slice(spacing, -spacing)
    means = np.empty(images[tuple(middles)].shape, np.float32)

    def divisors(valid: np.ndarray) -> np.ndarray:
        sizes = sum_of_nine(valid.astype(np.float32), spacing, axes)
        return np.where(valid[tuple(middles)], 3 * np.sqrt(sizes), np.nan)

    # Where pixels have all dates or none, one date stands for all.
    is_steady, empty = ((counts == 0) | (counts == len(images))).all(), np.flatnonzero(counts == 0)
    steady, step = divisors(counts[None] > 0), max(1, CACHED_SAMPLES // counts.size)
    for first in range(0, len(images), step):
        known, out = images[first : first + step].copy(), means[first : first + step]
        if is_steady:
            known.reshape(len(known), -1)[:, empty] = 0
        else:
            valid = np.isfinite(known)
            known[~valid] = 0
        np.divide(sum_of_nine(known, spacing, axes), steady if is_steady else divisors(valid), out)
    return means


def _columns(images: np.ndarray, frame: int, pixels: np.ndarray) -> np.ndarray:
    """(dates, pixels): the series at flat indices into `images` without their `frame`."""
    inner = unframed(images, frame)
    if inner[0].size == len(pixels):
        return inner.reshape(len(images), -1)
    places = unframed(np.arange(images[0].size).reshape(images.shape[1:]), frame).ravel()[pixels]
    return images.reshape(len(images), -1).take(places, 1)


@cache
def _subset_terms() -> tuple[np.ndarray, np.ndarray]:
    """For each subset, (SUBSETS, 1): 1 / (2 × its size), and the cost of its outline."""
    members = np.arange(SUBSETS)[:, None] >> np.arange(len(WINDOW)) & 1
    first, second = np.nonzero(np.abs(WINDOW[:, None] - WINDOW).sum(-1) == 1)
    outlines = (members[:, first] > members[:, second]).sum(1, keepdims=True)
    weights = 0.5 / members.sum(1, keepdims=True).clip(1)
    return weights.astype(np.float32), (OUTLINE_COST * outlines).astype(np.float32)
