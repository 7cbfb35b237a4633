"""Conversions between linear power and decibels."""

from __future__ import annotations

import math

import numpy as np

#: The decibels in one unit of the natural logarithm of power: 10·log₁₀(x) = DB_PER_NEPER·ln(x).
DB_PER_NEPER = 10 / math.log(10)


def to_db(power: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """10·log₁₀(power), with NaN for a power that is infinite, zero or negative.

    Args:
        power: Linear, of any shape.
        out: Where to put the result, which may be `power` itself; None for a new array.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        db = np.log(power, out=out)
    db *= DB_PER_NEPER
    db[np.isinf(db)] = np.nan
    return db


def to_power(db: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Linear power, 10^(db / 10). NaN stays NaN, and what overflows becomes infinite.

    Args:
        db: In decibels, of any shape.
        out: Where to put the result, which may be `db` itself; None for a new array.
    """
    scaled = np.multiply(db, 1 / DB_PER_NEPER, out=out)
    with np.errstate(over="ignore"):
        return np.exp(scaled, out=scaled)


def mean_level(db: np.ndarray, axis: int = -1) -> np.ndarray:
    """The mean power of the valid samples of `db` along `axis`, in dB; NaN if there are none."""
    return to_db(np.nansum(to_power(db), axis) / np.isfinite(db).sum(axis).clip(1))


def convert_to_db(values: np.ndarray, units: str) -> None:
    """Turn backscatter into dB, in place. Infinities, and linear values up to zero, become NaN.

    Args:
        values: Floating-point, of any shape.
        units: Theirs: 'dB', 'power' or 'amplitude'.
    """
    if units == "dB":
        values[np.isinf(values)] = np.nan
    else:
        to_db(values, out=values)
        if units == "amplitude":
            values *= 2
