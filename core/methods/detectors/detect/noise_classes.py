"""How much noise a series has, as the probabilities of a ladder of classes.

A short series says little about its own noise, so the scene helps (empirical Bayes). The sample
gives the share of each noise class among ground of about the same brightness. With a series' own
jump, that gives the probability that it belongs to each class. Its noise is thus as good as known
in a uniform scene, and its own in a scene of buildings and water.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ....base.dependencies import compiled
from ..series import Series, at_least, column_sums, in_lanes
from .jumps import MIN_JUMP, mean_jump

#: The ladder of classes from MIN_JUMP to MAX_JUMP: its size, and its step in ln of the jump.
CLASSES, CLASS_STEP = 58, 0.1
#: dB from the scene's median brightness at which the shares of the classes may differ. A judgement:
#: five bands, to tell water and buildings from ordinary land.
BRIGHTNESS_LIMITS = np.array([-9, -3, 3, 9])
#: Fewer pixels say nothing about a scene. A judgement.
MIN_PIXELS = 25
#: The share of a class that the sample lacks, so that a pixel's own series can still claim it. A
#: judgement.
MIN_CLASS_SHARE = 3e-6

#: Series count as usual if ln of their jump is this near the median, squared and times their
#: length: about four standard errors. A judgement.
USUAL_JUMP_TOLERANCE = 16
#: In ln of the jump. It keeps rounding from shifting the ladder by a step where all jumps are
#: MIN_JUMP.
LADDER_NUDGE = 1e-4
#: Bins per unit of ln of the jump, and of ln of the length, in the histogram that the classes are
#: fitted to. Judgements: five bins to a class.
JUMP_BINS, LENGTH_BINS = 50, 10
#: A band of brightness gets shares of its own if it has this many independent pixels, and if they
#: gain a log-likelihood of MIN_BAND_GAIN, and one more for every PIXELS_PER_GAIN. Judgements.
MIN_BAND_PIXELS, MIN_BAND_GAIN, PIXELS_PER_GAIN = 2 * MIN_PIXELS, 5, 20
#: The shares at which a further class is tried, as a common and as a rare one, and the rounds of
#: expectation-maximisation that follow. Judgements.
TRIAL_SHARES, EM_ROUNDS = (0.3, 0.01), 40

#: A measured jump is close to gamma distributed around the true one. In simulated speckle its shape
#: per kept difference falls from 1.15 at many looks to 0.92 at one. The curve through these is
#: JUMP_SHAPE / (1 + (jump / JUMP_SHAPE_DB)²).
JUMP_SHAPE, JUMP_SHAPE_DB = 1.15, 12

#: Likelihoods and tail probabilities are kept above e to this power, so that their means are normal
#: float32 numbers.
MIN_LOG = -40


@dataclass(frozen=True)
class NoiseClasses:
    """The true jumps that a series may have, and how common each is in the scene."""

    jumps: np.ndarray  # (classes,): dB, ascending
    limits: np.ndarray  # (bands − 1,): dB between the bands of brightness
    shares: np.ndarray  # (classes, bands): the prior, up to a factor

    @classmethod
    def fit(cls, series: Series, brightness: np.ndarray, overlap: float) -> NoiseClasses:
        """The classes of a sample. All are equally common if it has fewer than MIN_PIXELS.

        Args:
            series: The sample in dB, changed or not.
            brightness: (pixels,) in dB.
            overlap: How many pixels count as one independent sample.
        """
        jumps = MIN_JUMP * np.exp(CLASS_STEP * np.arange(CLASSES, dtype=np.float32))
        shares = np.ones((CLASSES, len(BRIGHTNESS_LIMITS) + 1), np.float32)
        if len(brightness) < MIN_PIXELS:
            return cls(jumps, BRIGHTNESS_LIMITS, shares)
        # One class lies on the usual jump, which is all that a uniform scene needs.
        logs = np.log(mean_jump(series))
        near = (logs - np.sort(logs)[len(logs) // 2]) ** 2 <= USUAL_JUMP_TOLERANCE / series.lengths
        usual = np.exp(logs[near]).mean()
        jumps *= math.exp((math.log(usual / MIN_JUMP) + LADDER_NUDGE) % CLASS_STEP)

        # A histogram over jump and length, which are the two parts of one complex key.
        keys = np.round(logs * JUMP_BINS) + 1j * np.round(np.log(series.lengths) * LENGTH_BINS)
        bins, where = np.unique(keys, return_inverse=True)
        freedom = _freedom(np.exp(bins.imag / LENGTH_BINS))
        table = _likelihoods(np.exp(bins.real / JUMP_BINS), freedom, _ladder(jumps))
        limits = np.median(brightness) + BRIGHTNESS_LIMITS
        bands = np.searchsorted(limits, brightness)
        whole = _fit_mixture(table, np.bincount(where) / overlap)
        for band in range(shares.shape[1]):
            counts = np.bincount(where[bands == band], minlength=len(bins)) / overlap
            own = _fit_mixture(table, counts) if counts.sum() >= MIN_BAND_PIXELS else whole
            gain = _log_likelihood(own, table, counts) - _log_likelihood(whole, table, counts)
            differs = gain > counts.sum() / PIXELS_PER_GAIN + MIN_BAND_GAIN
            chosen, pixels = (own, counts.sum()) if differs else (whole, len(logs))
            shares[:, band] = chosen + max(MIN_CLASS_SHARE, 1 / (CLASSES * pixels))
        return cls(jumps, limits, shares)

    @property
    def median(self) -> int:
        """The number of the median class, on ground of the usual brightness."""
        shares = self.shares[:, len(self.limits) // 2].cumsum()
        return int(np.searchsorted(shares, shares[-1] / 2))

    @property
    def usual_jump(self) -> float:
        """dB: that of the median class."""
        return float(self.jumps[self.median])

    @property
    def is_learned(self) -> bool:
        """Whether the sample was large enough to say which classes are common."""
        return bool(np.ptp(self.shares))

    def posterior(self, jump: np.ndarray, lengths: np.ndarray, brightness: np.ndarray) -> Posterior:
        """The classes' probabilities, given each series' jump, length and brightness (dB)."""
        bands = np.searchsorted(self.limits, brightness)
        return Posterior(self, np.array([jump, _freedom(lengths), bands], float))


@dataclass(frozen=True)
class Posterior:
    """The probability of each class, for each of some series.

    It is kept as the evidence from which it follows, which is twenty times smaller.
    """

    classes: NoiseClasses
    evidence: np.ndarray  # (3, pixels): the measured jump, its degrees of freedom, and the band

    def take(self, columns: np.ndarray) -> Posterior:
        """That of the series with the numbers `columns`."""
        return replace(self, evidence=self.evidence.take(columns, 1))

    def mean(self, scales: np.ndarray | None = None) -> np.ndarray:
        """Float32 (pixels,): the expected true jump in dB, or exp(`scales` / that jump²)."""
        ladder, shares = _ladder(self.classes.jumps), self.classes.shares.astype(float)
        if kernels := compiled(".kernels", __package__):
            evidence = in_lanes(self.evidence, kernels.LANES, False)
            scales = np.empty(0) if scales is None else in_lanes(scales, kernels.LANES, False)
            means = kernels.posterior_mean(evidence, ladder, shares, scales)
            return means[: self.evidence.shape[1]].astype(np.float32)
        jump, freedom, band = self.evidence
        weights = _likelihoods(jump, freedom, ladder)
        weights *= shares.take(band.astype(int), 1)
        total, values = column_sums(weights), ladder[0, :, None]
        weights *= values if scales is None else _floored_exp(scales * values**-2)
        return (column_sums(weights) / total).astype(np.float32)


def _freedom(lengths: np.ndarray) -> np.ndarray:
    """How many differences the jump of a series keeps."""
    return np.maximum(lengths - 3, 1)


def _ladder(class_jumps: np.ndarray) -> np.ndarray:
    """Float64 (3, classes): the true jump, its logarithm, and the gamma shape per difference."""
    jumps = class_jumps.astype(float)
    return np.array([jumps, np.log(jumps), JUMP_SHAPE / (1 + (jumps / JUMP_SHAPE_DB) ** 2)])


def _likelihoods(jump: np.ndarray, freedom: np.ndarray, ladder: np.ndarray) -> np.ndarray:
    """(classes, pixels): the gamma likelihood of each measured jump, as a share of its peak."""
    class_jumps, class_logs, shapes = ladder[..., None]
    logs = np.log(jump) + 1 - class_logs
    logs -= jump * (1 / class_jumps)
    logs *= freedom
    logs *= shapes
    return _floored_exp(logs)


def _floored_exp(logs: np.ndarray) -> np.ndarray:
    """e to the power of `logs`, or of MIN_LOG if that is more. It overwrites `logs`."""
    return np.exp(at_least(logs, MIN_LOG, logs), out=logs)


def _fit_mixture(table: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Shares of the fewest classes that explain a histogram, from likelihoods (classes, bins).

    A class is added while it gains what Schwarz's criterion (BIC) asks. A needless noisy class
    would excuse real changes.
    """
    table, counts = table[:, counts > 0], counts[counts > 0]
    shares, best = np.zeros(CLASSES), -np.inf
    parts = np.array(TRIAL_SHARES)[:, None, None]
    while True:
        mixed = (1 - parts) * np.einsum("k,kb", shares, table) + parts * table
        part, new = divmod((np.log(mixed.astype(np.float32)) * counts).sum(-1).argmax(), CLASSES)
        trial = shares.copy()
        trial[new] += parts[part, 0, 0]
        used = np.flatnonzero(trial)
        rows, some = table[used], trial[used]
        for _ in range(EM_ROUNDS):
            some *= np.einsum("kb,b", rows, counts / np.einsum("k,kb", some, rows)) / counts.sum()
        trial[used] = some
        if (fit := _log_likelihood(trial, table, counts)) <= best + math.log(counts.sum()) / 2:
            return shares
        shares, best = trial, fit


def _log_likelihood(shares: np.ndarray, table: np.ndarray, counts: np.ndarray) -> float:
    return float((np.log(np.einsum("k,kb", shares, table)) * counts).sum())
