"""The parts of `detect`, against plain loops."""

import numpy as np
import pytest

from sarchange.benchmarks.cases import unchanged
from sarchange.core.methods.detectors.detect.intervals import extreme_intervals, families
from sarchange.core.methods.detectors.detect.jumps import jump_sums
from sarchange.core.methods.detectors.detect.normalisation import orbit_numbers
from sarchange.core.methods.detectors.detect.views import WINDOW, includes_middle
from sarchange.core.methods.detectors.series import Series


@pytest.fixture
def series():
    generator = np.random.default_rng(0)
    values = generator.exponential(size=(23, 21)).astype(np.float32)
    return Series(values, np.arange(3, 24))


def test_jumps_are_summed_over_valid_dates_only(series, backend):
    for column, length, found in zip(series.values.T, series.lengths, jump_sums(series).T):
        jumps = np.sort(np.abs(np.diff(column[:length])))
        small = np.sum(jumps < jumps.mean() / 3)
        np.testing.assert_allclose(found, [jumps.sum(), jumps[-1], jumps[-2], small], 1e-5)


def test_the_extreme_intervals_are_those_of_an_exhaustive_search(series):
    tested, found = families(23), extreme_intervals(series.values, series.lengths)
    for pixel, n in enumerate(series.lengths):
        power = series.values[:n, pixel] / series.values[:n, pixel].mean()
        for family, min_size in enumerate(tested.sizes):
            if family < tested.steps:
                sizes = range(min_size, min(2 * min_size, n // 2 + 1))
                parts = [part for m in sizes for part in (power[:m], power[-m:])]
            else:
                parts = [power[start : start + min_size] for start in range(1, n - min_size)]
            assert bool(parts) == np.isfinite(tested.penalties[family, n])
            parts.sort(
                key=lambda part, n=n: (part - 1).sum() / np.sqrt(len(part) * (n - len(part)))
            )
            for side, part in enumerate(parts[-1:] + parts[:1]):
                expected = len(part), part.mean(), (n - part.sum()) / (n - len(part))
                np.testing.assert_allclose(found[:, side, family, pixel], expected, 1e-4)


@pytest.mark.parametrize(
    ("window", "included"),
    [
        ([[1, 2, 1], [2, 0, 1], [1, 1, 2]], True),  # faint all over
        ([[6, 6, 0], [6, 6, 0], [0, 0, 0]], True),  # inside a corner
        ([[6, 0, 0], [6, 1, 0], [6, 0, 0]], False),  # beside an edge
        ([[9, 0, 0], [0, 2, 0], [0, 0, 0]], False),  # beside a lone pixel
        ([[8, 8, 8], [8, 0, 8], [8, 8, 8]], False),  # spared
    ],
)
def test_a_window_s_change_goes_to_the_pixels_that_show_it(window, included):
    z_scores = np.array(window, np.float32)[tuple(WINDOW.T + 1)]
    assert includes_middle(z_scores[:, None]) == [included]


def test_changes_seasons_and_patchy_dates_are_not_taken_for_orbits():
    db = unchanged(10, 40, 60)[0].reshape(40, -1)
    generator = np.random.default_rng(1)
    db[20:, :400] += 6
    db[:, 400:1200] += 3 * np.sin(np.arange(40) / 2.5)[:, None]
    db[[3, 9, 24, 33]] += generator.normal(0, 3, (4, 3600))
    assert not any(orbit_numbers([""] * 40, db))
    second = generator.random(40) < 0.4
    db[second] += generator.normal(0, 2, 3600)
    assert orbit_numbers([""] * 40, db) == list(second != second[0])
