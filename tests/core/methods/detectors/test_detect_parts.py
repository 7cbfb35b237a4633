"""The parts of `detect`, against plain loops."""

import numpy as np
import pytest
from scipy.stats import gamma

from sarchange.benchmarks.cases import fitted, unchanged
from sarchange.core.methods.detectors.detect import Detect, detector, recurrence, scan
from sarchange.core.methods.detectors.detect.intervals import extreme_intervals, families
from sarchange.core.methods.detectors.detect.jumps import jump_sums
from sarchange.core.methods.detectors.detect.normalisation import orbit_numbers
from sarchange.core.methods.detectors.detect.views import (
    WINDOW,
    includes_middle,
    make_views,
    views_at,
)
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


@pytest.fixture(scope="module")
def gappy():
    """A scene with changes, lone gaps and empty pixels, and the detector that was fitted to it."""
    db = unchanged(1, 45, 40, channels=2)
    db[:, 20:, 5:15, 5:15] += 40
    db[:, 30:33, 22:32, 22:32] -= 9
    db[:, np.random.default_rng(0).random(db.shape[1:]) < np.linspace(-0.9, 0.9, 40)] = np.nan
    db[..., 18, :] = np.nan
    return db, fitted(Detect(recurring="ignore"), db)


def test_the_score_is_that_of_the_formulas(gappy, backend):
    db, detect = gappy
    model, tested = detect.model.noise_models[0], families(45)
    own = db[0] - np.nanmean(np.where(np.isnan(db[0]).all(0), 0, db[0]), 0)
    view = make_views([own], np.zeros((40, 40), np.float32), 0)[0].subset(np.arange(0, 1600, 41))
    series, noise = model.prepare(view)
    found = scan.scan(series, noise)
    for pixel, n in enumerate(series.lengths):
        power = np.exp(np.float64(series.values[:n, pixel]) * noise.exponent[pixel] / 4.342944819)
        size, inside, outside = extreme_intervals(
            np.pad(power, (0, 45 - n))[:, None], np.array([n])
        )[..., 0]
        looks, penalty = noise.looks[pixel] / noise.inflation[:, pixel], tested.penalties[:, n]
        with np.errstate(all="ignore"):
            ratio = -2 * looks * (size * np.log(inside) + (n - size) * np.log(outside))
            wald = looks * (inside - outside) ** 2 * size * (n - size) / n
            z2 = np.where(
                np.isinf(penalty), 0, (ratio + np.log((wald + 0.1) / (ratio + 0.1))).max(0)
            )
        family = np.argmax(z2 / 2 - penalty)
        assert found.family[pixel] == family
        jump, freedom, band = noise.posterior.evidence[:, pixel]
        classes = np.float64(model.classes.jumps)
        shapes = freedom * 1.15 / (1 + (classes / 12) ** 2)
        weights = gamma.pdf(jump, shapes, scale=classes / shapes)
        weights *= model.classes.shares[:, int(band)] / gamma.pdf(jump, shapes, scale=jump / shapes)
        mean = np.average(classes, weights=weights)
        tail = np.average(np.exp(-z2[family] / 2 * (mean / classes) ** 2), weights=weights)
        if tail > 1e-9:
            expected = -np.log(tail * 0.9 * scan.NORMAL_TAIL) - penalty[family]
            assert found.score[pixel] == pytest.approx(
                expected * noise.tail_factor[pixel], abs=1e-3
            )
        else:
            assert found.score[pixel] > 10


@pytest.mark.parametrize("spacing", [0, 1, 2])
def test_views_of_chosen_pixels_are_those_of_the_whole_image(gappy, spacing):
    images, brightness, pixels = (
        list(gappy[0]),
        np.ones((36, 36), np.float32),
        np.arange(0, 1296, 5),
    )
    whole = make_views(images, brightness, spacing)
    for expected, found in zip(whole, views_at(images, brightness, spacing, pixels), strict=True):
        np.testing.assert_array_equal(found.pixels, np.intersect1d(expected.pixels, pixels))
        np.testing.assert_array_equal(found.values, expected.subset(pixels).values)


def test_neither_batches_nor_the_back_end_change_a_result(gappy, monkeypatch):
    db, detect = gappy
    expected = detect.detect(db)
    assert np.nansum(np.abs(expected.steps)) > 1000
    for module in (detector, recurrence, scan):
        for name in (name for name in vars(module) if name.endswith("_AT_ONCE")):
            monkeypatch.setattr(module, name, 2000)
    monkeypatch.setenv("SARCHANGE_NO_NUMBA", "1")
    found = detect.detect(db)
    np.testing.assert_array_equal(found.steps, expected.steps)
    np.testing.assert_array_equal(found.set_aside, expected.set_aside)
    np.testing.assert_array_equal(found.extras["CONFIDENCE"], expected.extras["CONFIDENCE"])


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


def test_orbits_are_recognised_in_a_very_long_series():
    db = unchanged(4.4, 620, 40)[0].reshape(620, -1)
    assert not any(orbit_numbers([""] * 620, db))
    orbits = np.arange(620) % 3
    db += np.random.default_rng(1).normal(0, 2, (3, 1600))[orbits]
    found = orbit_numbers([""] * 620, db)
    assert len(set(found)) == len(set(zip(found, orbits))) == 3
