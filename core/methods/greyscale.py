"""Showing backscatter in grey."""

from __future__ import annotations

import numpy as np

# These are all judgements. They set how a picture looks, and no result.
#: The percentiles that the grey scale spans. The upper one is high, to keep bright buildings apart.
STRETCH_PERCENTILES = (2, 99.5)
#: Used in their place where there is no data: the usual range of calibrated backscatter, in dB.
DEFAULT_STRETCH_DB = (-25, 5)
#: Black lies this far below the lower percentile, so that the darkest ground shows its texture.
DARK_MARGIN_DB = 3
#: The smallest range from black to white, so that a faint change does not look like a strong one.
MIN_RANGE_DB = 20
#: The shares of a shortfall in that range that are added below black and above white.
WIDEN_DARK, WIDEN_BRIGHT = 0.7, 0.3


def grey_limits(db: np.ndarray, min_range: float = MIN_RANGE_DB) -> tuple[float, float]:
    """The dB to show as black and as white, at least `min_range` apart, for `db` of any shape."""
    valid = db[np.isfinite(db)]
    low, high = np.percentile(valid, STRETCH_PERCENTILES) if valid.size else DEFAULT_STRETCH_DB
    low -= DARK_MARGIN_DB
    spare = max(min_range - (high - low), 0)
    return low - WIDEN_DARK * spare, high + WIDEN_BRIGHT * spare


def in_grey(db: np.ndarray, low: float, high: float) -> np.ndarray:
    """Uint8 (..., 4): RGBA of `db`, black at `low`, white at `high` and transparent at NaN."""
    shade = 255 * np.nan_to_num((db - low) / (high - low)).clip(0, 1)
    return np.stack([shade, shade, shade, 255 * np.isfinite(db)], -1).astype(np.uint8)
