"""Telling power, amplitude and decibels apart (part of step 4), and converting them to decibels.

Images are sorted into sets by what cannot be mistaken, and each set is judged as a whole. A dark
or an empty date thus follows the rest, while a date in other units forms a set of its own.

The user's choice decides. Without one, clearly negative values are dB, divided by 10, 100 or 1000
if their range calls for it. Next come names and tags. Last, whole positive numbers are amplitude
and others power, unless the shape of their speckle says otherwise, which it does whatever the
ground's brightness (Wilson and Hilferty 1931, https://doi.org/10.1073/pnas.17.12.684).

The thresholds are judgements, with the reason for their size, unless a derivation is given.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.decibels import DB_PER_NEPER, convert_to_db
from ..base.errors import UserError
from ..base.run import checkpoint
from .image import Layer, grouped, labels_of, tagged
from .producers import any_of
from .request import Notes, counted, listed

# Fill

#: No radar gives values beyond these, in dB. Fill values such as -99, -9999 and 3.4e38 do.
_MIN_DB, _MAX_DB = -90.0, 200.0
#: Stored values of this size are fill, such as float32's 3.4e38 and NetCDF's 9.97e36.
MAX_STORED = 1e30
#: Customary fill values, and the ends of the 16-bit types.
_FILLS = (0, -99, -999, -9999, -99999, -32767, -32768, 9999, 32767, 65535)
#: Values within this many hundredths of a decibel of a whole hundredth were rounded to it. It
#: allows for float32.
_ROUNDING_TOLERANCE = 0.01
#: With a greater share of pixels in runs of three, zeros are fill. Speckle seldom makes such runs.
_MAX_ZERO_RUNS = 0.01

# The values of one image

#: About how many values of each image are judged: enough for its percentiles.
_SAMPLE_SIZE = 1024
#: An image has speckle if it has more distinct values than this, which a worked example has not.
_MIN_DISTINCT = 32
#: So has one with more values than this, if its dark end, its median and its bright end differ.
_MIN_COARSE_SIZE = 200
#: The dark end of an image is its lowest hundredth, and the bright end its highest twentieth.
_DARK_END, _BRIGHT_END = 100, 20
#: Noise removal leaves calibrated power a little negative. A dark end below this is clearly
#: negative, and one above the second may be such power.
_CLEARLY_NEGATIVE, _SLIGHTLY_NEGATIVE = -1, -0.3
#: The median of calibrated power or amplitude is below this, which is 0 dB.
_MAX_LINEAR_MEDIAN = 1
#: Such an image also has a smaller share of negative values than this.
_MAX_NEGATIVE_SHARE = 0.2
#: Negative values are of uncalibrated power, not dB, if the bright end is beyond this, which no
#: calibrated dB reach, and beyond that many times the size of the dark end.
_MAX_BRIGHT_DB, _MAX_BRIGHT_TO_DARK = 60, 1.5
#: A positive image among images in dB is a bright date if its median is below this, in dB.
_MAX_BRIGHT_DATE = 40
#: Positive values with a median below this are not dB, whatever their name: no scene lies within
#: half a decibel of zero.
_MIN_POSITIVE_DB = 0.5
#: Images join a set if their median is within its range, widened downwards by a third and upwards
#: by a half. In power that is 1.8 dB either way.
_JOIN_DIVISOR, _JOIN_FACTOR = 3, 1.5

# Decibels

#: Factors by which decibels are stored as whole numbers, in the order tried.
_DB_SCALES = (1, 10, 100, 1000)
#: The percentiles that stand for the range of a set, and the one for its brightest targets.
_LOW, _HIGH, _TOP = 5, 95, 99.5
#: The low end of whole numbers, once scaled, is above this, in dB: far below any noise floor.
_MIN_SCALED_DB = -55
#: The high end is below this, in dB, which allows for 16-bit amplitude without calibration (96 dB).
_MAX_SCALED_DB = 100

# Positive values that state no units

#: The exponent of speckle in power (Wilson and Hilferty 1931). Amplitude has twice that.
_POWER_EXPONENT = 1 / 3
#: Speckle is that of power within this distance of it, with a standard error below the second.
_POWER_TOLERANCE, _MAX_POWER_ERROR = 0.07, 0.05
#: Exponents that are taken for amplitude: around 2/3, wider below since change lowers it.
_MIN_AMPLITUDE_EXPONENT, _MAX_AMPLITUDE_EXPONENT = 0.45, 0.85
#: Whole numbers, which are nearly always amplitude, vary like dB only beyond this exponent.
_MIN_WHOLE_DB_EXPONENT = 1.1
#: Exponents between these are of a linear unit, even if the values span a narrow range.
_MIN_LINEAR_EXPONENT, _MAX_LINEAR_EXPONENT = 0.2, 0.8
#: Standard errors by which an exponent must pass a limit: about 95% confidence.
_STANDARD_ERRORS = 2
#: Positive dB have a median above this, or else much of their speckle would be negative.
_MIN_DB_MEDIAN = 3
#: With a median above this, a range of less than that factor is too narrow for linear speckle.
_MIN_NARROW_MEDIAN, _NARROW_RATIO = 15, 2
#: Whole numbers that vary like dB are hundredths if their median is above this, which is 10 dB.
_MIN_HUNDREDTHS_MEDIAN = 1000
#: Whole numbers are power if their speckle, in dB, lies between these. It is 2.2 dB in power of
#: 4.4 looks. As amplitude they would have under two looks, and one look would give 2.8 dB.
_MIN_WHOLE_POWER_NOISE, _MAX_WHOLE_POWER_NOISE = 1.75, 2.5
#: Calibrated amplitude has a median above this, which is -34 dB.
_MIN_AMPLITUDE_MEDIAN = 0.02
#: Few scenes have a median power above these, co- and cross-polarised (-6.6 and -10 dB); most
#: amplitudes do.
_BRIGHT, _BRIGHT_CROSS = 0.22, 0.1
#: Such values are power without doubt only with more speckle than this, in dB: amplitude of 4.4
#: looks has 1.1 dB.
_MIN_BRIGHT_POWER_NOISE = 1.5

# Measuring speckle

#: About how many runs of three dates are measured. More would only take longer.
_MAX_TRIPLES = 12
#: Pixels needed for a third moment: its standard error is then 0.17 in units of skewness.
_MIN_PIXELS = 200
#: Differences beyond this many median absolute deviations (5.4σ if normal) are real changes.
_MAX_DEVIATIONS = 8
#: Logarithms that vary less than this have no noise but for rounding.
_MIN_VARIANCE = 1e-8
#: x₂ - (x₁ + x₃)/2 has these multiples of the variance and of the third cumulant of independent
#: x: 1 + 2/4 and 1 - 2/8.
_VARIANCE_GAIN, _THIRD_GAIN = 1.5, 0.75
#: The standard error of a median over that of a mean, √(π/2) for normal values.
_MEDIAN_ERROR = 1.25

_LETTERS = {"p": "power", "a": "amplitude", "d": "dB"}
#: The stated units, and whether the values are whole, complex and of a saved stack.
_SetKey = tuple[str, bool, bool, bool]


@dataclass(frozen=True)
class Units:
    """What the stored values of an image are. Equal units convert alike."""

    name: str  # dB, power or amplitude
    reason: str = field(default="", compare=False)  # a clause to follow 'because'
    scale: int = 1  # of decibels stored as whole numbers
    zero_is_fill: bool = False  # in decibels; zero power is always missing
    guessed: bool = field(default=False, compare=False)  # whether another reading is plausible

    def __str__(self) -> str:
        return self.name if self.scale == 1 else f"{self.name} × {self.scale}"

    def convert(self, values: np.ndarray) -> None:
        """Turn float `values` into dB, in place. What cannot be backscatter becomes NaN."""
        convert_to_db(values, self.name)
        if self.scale != 1:
            values /= self.scale
        missing = values > _MAX_DB
        if self.name == "dB":
            missing |= values <= _MIN_DB
            if self.zero_is_fill:
                missing |= values == 0
        values[missing] = np.nan


def infer_units(
    samples: Mapping[Layer, np.ndarray], chosen: str, aligned: set[Layer]
) -> dict[Layer, Units]:
    """Decide the units of each image.

    Args:
        samples: Stored values (rows, columns) of each image, NaN where missing.
        chosen: What the user says they are, or 'auto'.
        aligned: The images whose samples show the same ground, so that speckle can be measured.

    Returns:
        The units of each, in the order of the samples.

    Raises:
        UserError: If the values cannot be backscatter in the stated or in any units.
    """
    summaries = {layer: _summarised(sample) for layer, sample in samples.items()}
    db_types = {layer.band.data_type for layer in samples if summaries[layer].kind == "negative"}
    sets = grouped(
        (layer for layer in samples if summaries[layer].kind),
        lambda layer: _set_of(layer, summaries[layer], chosen, db_types),
    )
    sets = _joined(sets, summaries)
    found: dict[Layer, Units] = {}
    for (name, whole, *_), layers in sets.items():
        pooled = np.concatenate([summaries[layer].values for layer in layers])
        series = grouped((la for la in layers if la in aligned), lambda la: la.polarisation)
        images = [
            [samples[la] for la in sorted(s, key=lambda la: la.date)] for s in series.values()
        ]
        summary = _Summary(
            pooled,
            Counter(summaries[layer].kind for layer in layers).most_common(1)[0][0],
            whole,
            any(summaries[layer].speckled for layer in layers),
        )
        if name:
            units = _named(name, chosen, summary, layers[0])
        else:
            units = _unstated(summary, _speckle_of(images), _is_bright(layers, summaries))
        if units.name == "dB":  # without speckle, as in a worked example, 0 dB is real
            fill = summary.speckled and _zero_is_fill(layers, samples, pooled / units.scale)
            units = replace(units, zero_is_fill=fill)
        found.update(dict.fromkeys(layers, units))
    # An image without values follows its file, or else most of the others.
    of_file = {id(layer.raster): units for layer, units in found.items()}
    usual = Counter(found.values()).most_common(1)[0][0] if found else None
    for layer in samples.keys() - found.keys():
        stated = Units(_stated(layer, chosen) or "power", "nothing says otherwise")
        found[layer] = of_file.get(id(layer.raster), usual or stated)
    return {layer: found[layer] for layer in samples}


def report_units(units: Mapping[Layer, Units], notes: Notes) -> None:
    """Tell `notes` the `units` of the images and why, with a warning if guessed or mixed."""
    sets = grouped(units, lambda layer: (str(units[layer]), units[layer].reason))
    for (name, reason), layers in sets.items():
        line = f"Units of {counted(len(layers), 'image')}: {name}, because {reason}."
        guessed = units[layers[0]].guessed
        notes.say(
            line + " Set 'Units of the pixel values' if that is wrong." * guessed, warn=guessed
        )
    by_name = sorted(grouped(units, lambda layer: units[layer].name).values(), key=len)
    if len(by_name) > 1 and not any(layer.is_saved_stack for layer in units):
        notes.warn(
            "The images mix units, and each is converted to dB by itself. Unlike most, these are "
            f"in {units[by_name[0][0]].name}: {listed(labels_of(by_name[0]))}."
        )


class _Summary(NamedTuple):
    """What the values of one image say by themselves."""

    values: np.ndarray  # without fill
    kind: str  # 'negative', 'small', 'large' or, with nothing to go by, ''
    whole: bool  # whether all are whole numbers
    speckled: bool  # whether they vary as real data do


def _summarised(sample: np.ndarray) -> _Summary:
    checkpoint()
    values = sample[np.abs(sample) < MAX_STORED]
    values = values[:: max(1, values.size // _SAMPLE_SIZE)]
    values = np.sort(values[~np.isin(values, _FILLS)])
    speckled = np.count_nonzero(np.diff(values)) >= _MIN_DISTINCT
    if speckled and values[0] == values[1] < 0:  # a fill of the producer's own choosing
        values = values[values > values[0]]
    if not (size := values.size):
        return _Summary(values, "", False, False)
    low, middle, high = values[[size // _DARK_END, size // 2, -1 - size // _BRIGHT_END]]
    speckled = speckled or (size > _MIN_COARSE_SIZE and low < middle < high)
    whole = bool((values == np.round(values)).all())
    is_small = middle < _MAX_LINEAR_MEDIAN
    is_stray = values[size // 4] > 0 and is_small  # a few bad pixels in power
    # Noise removal leaves power a little negative, but never far compared with its bright end.
    fits_db = whole or high < max(_MAX_BRIGHT_DB, -_MAX_BRIGHT_TO_DARK * low)
    if low < _CLEARLY_NEGATIVE and not is_stray and fits_db:
        kind = "negative"
    else:
        kind = "small" if speckled and low > _SLIGHTLY_NEGATIVE and is_small else "large"
    return _Summary(values, kind, whole, speckled)


def _stated(layer: Layer, chosen: str) -> str:
    """The units that the user, the band, the tags or the file's name state, or ''."""
    if layer.is_complex or layer.is_saved_stack:
        return "power"
    if chosen != "auto":
        return chosen
    tags = [*tagged(layer.band.metadata, "unit_tags"), *tagged(layer.raster.metadata, "unit_tags")]
    texts = (layer.band.unit, *layer.band_names, *tags, layer.file_name)
    return next(filter(None, map(_units_in, texts)), "")


def _units_in(text: str) -> str:
    """The last units that a name or a tag mentions, or ''."""
    db, amplitude, power, letter = (
        any_of(name).pattern
        for name in ("db_words", "amplitude_words", "power_words", "unit_letters")
    )
    words = f"(?P<dB>{db})|(?P<amplitude>{amplitude})|(?P<power>{power})"
    pattern = f"(?<![a-z])(?:{words})(?![a-z])|(?P<letter>{letter})"
    matches = list(re.finditer(pattern, text.replace("dB", "_db_"), re.IGNORECASE))
    if not matches:
        return ""
    *_, innermost = filter(None, matches[-1].groups())
    name = matches[-1].lastgroup or ""
    return _LETTERS.get(innermost, name) if name == "letter" else name


def _set_of(layer: Layer, summary: _Summary, chosen: str, db_types: set[str]) -> _SetKey:
    """`db_types` are the data types of the images that are clearly negative."""
    name = _stated(layer, chosen)
    is_whole = summary.whole and (summary.speckled or "Float" not in layer.band.data_type)
    if chosen == "auto" and summary.kind == "negative":
        return "dB", is_whole, layer.is_complex, layer.is_saved_stack
    is_linear = summary.kind == "small" and np.mean(summary.values < 0) < _MAX_NEGATIVE_SHARE
    if not name and db_types and not is_linear:  # a bright date among decibels?
        is_alike = is_whole and layer.band.data_type in db_types
        name = "dB" if is_alike or np.median(summary.values) < _MAX_BRIGHT_DATE else ""
    elif name == "dB" and chosen == "auto" and is_linear:
        name = "" if np.median(summary.values) < _MIN_POSITIVE_DB else name
    return name, is_whole, layer.is_complex, layer.is_saved_stack


def _joined(
    sets: dict[_SetKey, list[Layer]], summaries: Mapping[Layer, _Summary]
) -> dict[_SetKey, list[Layer]]:
    """Images that state no units join others that do, if their values lie in the same range."""
    for key in [key for key in sets if not key[0]]:
        levels = [float(np.median(summaries[layer].values)) for layer in sets[key]]
        for other in [k for k in sets if k[0] and k[1:] == key[1:]]:
            known = [float(np.median(summaries[layer].values)) for layer in sets[other]]
            low, high = min(known) - abs(min(known)) / _JOIN_DIVISOR, _JOIN_FACTOR * max(known)
            if low <= np.median(levels) <= high:
                sets[other] += sets.pop(key)
                break
    return sets


def _named(name: str, chosen: str, summary: _Summary, first: Layer) -> Units:
    """The units of a set whose name is known, with the reason and any scale."""
    if first.is_complex:
        return Units("power", "the values are complex")
    if first.is_saved_stack and name == "power":
        return Units("power", "SAR Change saved them so")
    reason = "you chose so" if chosen != "auto" else "the files say so"
    if name == "dB":
        is_told = chosen != "auto" or summary.kind != "negative"
        return _decibels(summary, reason if is_told else "many values are negative", first)
    if summary.kind == "negative" and np.median(summary.values) < _CLEARLY_NEGATIVE:
        raise UserError(
            f"Most values of {first.label} are negative, which {name} never is; "
            "set 'Units of the pixel values' to auto or dB."
        )
    # Whole numbers are nearly always amplitude, and 'power' may be part of the name of a site.
    return Units(name, reason, guessed=chosen == "auto" and name == "power" and summary.whole)


def _decibels(summary: _Summary, reason: str, first: Layer) -> Units:
    low, high = np.percentile(summary.values, (_LOW, _HIGH))
    floor = _MIN_SCALED_DB if summary.whole else _MIN_DB
    for scale in _DB_SCALES:
        if low / scale > floor and high / scale < _MAX_SCALED_DB:
            if scale > 1:
                reason += f" and lie around {np.median(summary.values):.0f}"
            return Units("dB", reason.replace("so and", "so and the values"), scale)
    raise UserError(
        f"The values of {first.label}, from {low:g} to {high:g}, fit neither decibels nor power; "
        "choose calibrated backscatter, or set its nodata value."
    )


def _unstated(summary: _Summary, speckle: _Speckle | None, is_bright: bool) -> Units:
    """Positive values, with only their range and the shape of their speckle to go by."""
    low, middle, high, top = np.percentile(summary.values, (_LOW, 50, _HIGH, _TOP))
    exponent, error, db = speckle or (math.nan,) * 3
    margin = _STANDARD_ERRORS * error
    # Speckle leans towards dark values in dB, and towards bright ones in any linear unit.
    leans_dark = middle > _MIN_DB_MEDIAN and exponent - margin > _MAX_AMPLITUDE_EXPONENT
    is_narrow = summary.speckled and middle > _MIN_NARROW_MEDIAN and high < _NARROW_RATIO * low
    is_power = abs(exponent - _POWER_EXPONENT) < _POWER_TOLERANCE and error < _MAX_POWER_ERROR
    is_amplitude = _MIN_AMPLITUDE_EXPONENT + margin < exponent < _MAX_AMPLITUDE_EXPONENT
    is_linear = _MIN_LINEAR_EXPONENT < exponent < _MAX_LINEAR_EXPONENT
    if summary.whole and leans_dark and exponent - margin > _MIN_WHOLE_DB_EXPONENT:
        if middle > _MIN_HUNDREDTHS_MEDIAN and top < 100 * _MAX_SCALED_DB:
            return Units("dB", "the whole numbers vary as decibels do", 100, guessed=True)
        reason = "the values are whole numbers, though they vary like dB on an unknown scale"
        return Units("amplitude", reason, guessed=True)
    if summary.whole and is_power and _MIN_WHOLE_POWER_NOISE < db < _MAX_WHOLE_POWER_NOISE:
        return Units("power", "the whole numbers have the speckle of power", guessed=True)
    if summary.whole:
        return Units("amplitude", "the values are whole numbers")
    if top < _MAX_SCALED_DB and (leans_dark or (is_narrow and not is_linear)):
        return Units("dB", "the values are positive but vary as decibels do", guessed=True)
    if middle > _MIN_AMPLITUDE_MEDIAN and is_amplitude:
        return Units("amplitude", "the values have the speckle of amplitude", guessed=True)
    if is_bright and not (is_power and db > _MIN_BRIGHT_POWER_NOISE):
        reason = "nothing says amplitude, though the values are high for calibrated power"
        return Units("power", reason, guessed=True)
    return Units("power", "the values are positive and nothing says amplitude")


def _is_bright(layers: Sequence[Layer], summaries: Mapping[Layer, _Summary]) -> bool:
    return any(
        np.median([np.median(summaries[layer].values) for layer in group])
        > (_BRIGHT_CROSS if polarisation in ("VH", "HV") else _BRIGHT)
        for polarisation, group in grouped(layers, lambda layer: layer.polarisation).items()
    )


def _zero_is_fill(
    layers: Sequence[Layer], samples: Mapping[Layer, np.ndarray], db: np.ndarray
) -> bool:
    """0 dB is real only in values rounded to 0.01 dB, with a nodata value and no runs of zeros."""
    is_rounded = bool(np.abs(db * 100 - np.round(db * 100)).max() < _ROUNDING_TOLERANCE)
    if not is_rounded or all(layer.band.nodata is None for layer in layers):
        return True
    zeros = [samples[layer] == 0 for layer in layers]
    return any(
        (zero[..., 2:] & zero[..., 1:-1] & zero[..., :-2]).mean() > _MAX_ZERO_RUNS
        for zero in zeros
        if zero.shape[-1] > 2
    )


class _Speckle(NamedTuple):
    #: The power of the values that makes their noise symmetric: near 1/3 for power (Wilson and
    #: Hilferty 1931), so 2/3 for amplitude, and above 1 for decibels. Real change lowers it.
    exponent: float
    error: float  # its standard error
    db: float  # the standard deviation of 10·log10 of the values


def _speckle_of(series: Sequence[Sequence[np.ndarray]]) -> _Speckle | None:
    """From series of one patch; None if they are too short or too small, or have no noise.

    The second difference in time of the logarithms removes the ground. It has 3/2 of the noise's
    variance k2 and 3/4 of its third cumulant k3, and the exponent is -k3 / (3·k2²).
    """
    triples = [images[n : n + 3] for images in series for n in range(len(images) - 2)]
    found = []
    for triple in triples[:: max(1, len(triples) // _MAX_TRIPLES)]:
        values = np.array(triple, np.float64).reshape(3, -1)
        before, now, after = np.log(values[:, ((values > 0) & (values < MAX_STORED)).all(0)])
        noise = now - (before + after) / 2
        if noise.size < _MIN_PIXELS:
            continue
        noise -= np.median(noise)
        noise = noise[np.abs(noise) < _MAX_DEVIATIONS * np.median(np.abs(noise))]
        if noise.size and (variance := noise.var() / _VARIANCE_GAIN) > _MIN_VARIANCE:
            third = np.mean((noise - noise.mean()) ** 3) / _THIRD_GAIN
            # The skewness of n normal values has the standard error √(6/n).
            skew_error = math.sqrt(6 / noise.size) * _VARIANCE_GAIN**1.5 / _THIRD_GAIN
            error = skew_error / (3 * math.sqrt(variance))
            found.append((-third / (3 * variance**2), error, math.sqrt(variance)))
    if not found:
        return None
    exponents, errors, deviations = np.array(found).T
    error = max(np.median(errors), exponents.std()) * _MEDIAN_ERROR / math.sqrt(len(found))
    return _Speckle(float(np.median(exponents)), error, DB_PER_NEPER * float(np.median(deviations)))
