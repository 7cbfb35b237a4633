"""How the unchanged series of one view vary, and what that implies for each pixel.

Its `noise_classes` say how much noise a series has. But real ground also departs from independent
speckle. `NoiseModel` describes how, and `training` measures it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....base.decibels import DB_PER_NEPER
from ..series import Series
from .intervals import families
from .jumps import mean_jump
from .noise_classes import BRIGHTNESS_LIMITS, CLASS_STEP, CLASSES, NoiseClasses, Posterior
from .views import View

#: Neighbouring classes that share their other properties, so that those rest on enough pixels. A
#: judgement. Stored models depend on it, and on the ladder.
GROUP_SIZE = 4
GROUPS = -(-CLASSES // GROUP_SIZE)
#: Land is restless if its jump is this multiple of the usual, and a window's jump this multiple of
#: the third of its pixel's that independent speckle leaves. A judgement: oversampling gives less.
RESTLESS_RATIO = 1.4
#: In a short series, ln of both ratios must also reach this over √dates: some 2.5 standard errors.
RESTLESS_ERROR = 3
#: Restless land is granted this multiple of the usual jump as noise. A judgement: one class more.
RESTLESS_NOISE = 1.1
#: Ground that is this many dB darker than the scene's median may be open water. A judgement.
WATER_DB = 6

#: E|x − y| / σ for two independent normal values.
JUMP_PER_SIGMA = 2 / math.sqrt(math.pi)
#: The smallest relative variation of the transformed power. A judgement of what float32 resolves.
MIN_VARIATION = 0.03
#: The range of ln of the transformed power. A judgement: e³⁶ is what float64 sums resolve.
MIN_NEPERS, MAX_NEPERS = -24, 12


@dataclass(frozen=True)
class NoiseModel:
    """How the unchanged series of one view vary.

    Attributes:
        classes: The noise classes and their shares.
        date_scales: (dates,): each date's noise over the usual, at least 1. Patchy rain or wind
            raises it.
        exponents: (groups,): power to this exponent is gamma distributed. It is 1 for speckle, and
            near 0 for log-normal noise.
        inflation: (families, groups): the variance of an interval's mean over that for independent
            dates.
        tail_factors: (groups,): scores times this hold their false-alarm rate. It is below 1 where
            the tails are heavier than the rest of the model says.
    """

    classes: NoiseClasses
    date_scales: np.ndarray
    exponents: np.ndarray
    inflation: np.ndarray
    tail_factors: np.ndarray

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> NoiseModel:
        """The model in a `record` from `to_record`."""
        arrays = {key: np.array(values, np.float32) for key, values in record.items()}
        # The kernels check no bounds, so a damaged record must fail here.
        shares = arrays["shares"].reshape(len(arrays["jumps"]), len(arrays["limits"]) + 1)
        shape = len(families(len(arrays["spreads"])).sizes), len(arrays["exponents"])
        return cls(
            classes=NoiseClasses(arrays["jumps"], arrays["limits"], shares),
            date_scales=arrays["spreads"],
            exponents=arrays["exponents"],
            inflation=arrays["inflation"].reshape(shape),
            tail_factors=arrays["tails"],
        )

    def to_record(self) -> dict[str, Any]:
        """The model for JSON. The keys are part of the released file format."""
        return {
            "jumps": rounded(self.classes.jumps),
            "limits": rounded(self.classes.limits),
            "shares": rounded(self.classes.shares),
            "spreads": rounded(self.date_scales),
            "exponents": rounded(self.exponents),
            "inflation": rounded(self.inflation),
            "tails": rounded(self.tail_factors),
        }

    @property
    def looks(self) -> float:
        """The equivalent number of looks of a single date in the median class."""
        median = self.classes.median
        single = self.inflation[families(len(self.date_scales)).steps, median // GROUP_SIZE]
        return float(_looks(self.classes.jumps[median]) / single)

    @property
    def drift(self) -> float:
        """The median class's largest inflation over its smallest; 1 for independent dates."""
        inflation = self.inflation[:, self.classes.median // GROUP_SIZE]
        return float(inflation.max() / inflation.min())

    def prepare(self, view: View) -> tuple[Series, PixelNoise]:
        """The series of `view`, scaled to be equally noisy on all dates, and the noise of each."""
        series = view.packed(self.date_scales if self.date_scales.max() > 1 else None)
        classes, measured = self.classes, mean_jump(series)
        restless = self._restless(view, measured, series.lengths)
        measured[restless] = RESTLESS_NOISE * classes.usual_jump
        posterior = classes.posterior(measured, series.lengths, view.brightness)
        jumps, jump = classes.jumps, posterior.mean()
        group = np.searchsorted(jumps[GROUP_SIZE::GROUP_SIZE], jump * math.exp(CLASS_STEP / 2))
        group[restless] = classes.median // GROUP_SIZE
        sigma = jump / (JUMP_PER_SIGMA * DB_PER_NEPER)
        exponent = np.maximum(self.exponents[group], MIN_VARIATION / sigma)
        return series, PixelNoise(self, posterior, jump, group, exponent, restless)

    def _restless(self, view: View, jump: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Boolean (pixels,): land whose `jump` is far above the usual, and shared by its window.

        Fields that flood to another depth every few weeks have no quiet spell to measure the noise
        in. But speckle differs from pixel to pixel, so what a whole window does together happens
        on the ground. Dark ground is left its noise, since wind moves all of a lake together.
        """
        classes = self.classes
        if view.partner is None or not classes.is_learned:
            return np.zeros(len(jump), bool)
        ratio = np.maximum(RESTLESS_RATIO, np.exp(RESTLESS_ERROR / np.sqrt(lengths)))
        is_land = view.brightness > classes.limits[0] - BRIGHTNESS_LIMITS[0] - WATER_DB
        restless = is_land & (jump > ratio * classes.usual_jump)
        if (noisy := np.flatnonzero(restless)).size:
            other = mean_jump(Series.pack(view.partner.take(noisy, 1) / self.date_scales[:, None]))
            window, own = (jump[noisy], other) if view.spacing else (other, jump[noisy])
            restless[noisy] = window > ratio[noisy] * own / 3
        return restless


@dataclass(frozen=True)
class PixelNoise:
    """What a `NoiseModel` implies for each of some series."""

    model: NoiseModel
    posterior: Posterior
    jump: np.ndarray  # (pixels,): the posterior mean, in dB
    group: np.ndarray  # (pixels,): the group of that jump, which gives all that follows
    exponent: np.ndarray  # (pixels,)
    restless: np.ndarray  # boolean (pixels,): held to the noise of ordinary land

    @property
    def looks(self) -> np.ndarray:
        """(pixels,): of the transformed power, for independent dates."""
        return _looks(self.exponent * self.jump)

    @property
    def inflation(self) -> np.ndarray:
        """(families, pixels)."""
        return self.model.inflation.take(self.group, 1)

    @property
    def tail_factor(self) -> np.ndarray:
        """(pixels,)."""
        return self.model.tail_factors[self.group]

    def take(self, columns: np.ndarray) -> PixelNoise:
        """The noise of the series with the numbers `columns`."""
        model, *others = vars(self).values()
        return PixelNoise(model, *(values.take(columns) for values in others))

    def power(self, db: np.ndarray) -> np.ndarray:
        """Transformed power, which is gamma distributed, of `db` (dates, pixels) around zero.

        It has the precision of `db`.
        """
        nepers = db * (self.exponent / DB_PER_NEPER)
        if nepers.min(initial=0) < MIN_NEPERS or nepers.max(initial=0) > MAX_NEPERS:
            nepers.clip(MIN_NEPERS, MAX_NEPERS, out=nepers)
        return np.exp(nepers, out=nepers)


def rounded(values: np.ndarray) -> Any:
    """`values` as nested lists with four significant digits, for a record."""
    return list(map(rounded, values)) if values.ndim else float(f"{values:.4g}")


def _looks(jump: np.ndarray) -> np.ndarray:
    """Of speckle with this jump: the variance of ln power is trigamma(looks), here inverted."""
    variance = (jump / (JUMP_PER_SIGMA * DB_PER_NEPER)) ** 2
    return 1 / variance + 0.5 - variance / (12 + 2 * variance)
