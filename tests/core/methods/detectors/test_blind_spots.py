"""What `detect` must neither learn as noise nor take for change: repeated events and artefacts."""

import numpy as np
import pytest

from sarchange.benchmarks import cases
from sarchange.benchmarks.cases import changed, fitted, unchanged
from sarchange.benchmarks.recurring import countryside
from sarchange.core.api import ArraySource
from sarchange.core.base.run import Run
from sarchange.core.base.window import Window
from sarchange.core.engine.sampling import surroundings_of
from sarchange.core.io.source import read_padded
from sarchange.core.methods.detectors.detect import Detect
from sarchange.core.methods.detectors.detect.artefacts import CLIPPED_WATER, EDGE_NOISE
from sarchange.core.methods.detectors.detect.jumps import mean_jump
from sarchange.core.methods.detectors.detect.normalisation import orbit_numbers
from sarchange.core.methods.detectors.detect.streaks import INTERFERENCE
from sarchange.core.methods.detectors.series import Series
from sarchange.core.stack.request import StackRequest


def detection_of(db):
    found = fitted(Detect(), db).detect(db)
    flags = np.abs(found.steps) > 0
    np.testing.assert_array_equal(flags.any(0), found.extras["CONFIDENCE"] > 0.99)
    return flags, {kind: list(np.flatnonzero(at.any((1, 2)))) for kind, at in found.masked.items()}


def dual(dates, side):
    db = unchanged(4.4, dates, side, channels=2)
    db[1] -= 7
    return db


@pytest.mark.parametrize("step", [-8, 8])
@pytest.mark.parametrize("floods", [3, 8, 15])
def test_repeated_events_are_each_dated(floods, step):
    db = unchanged(4.4, 60, 64)
    dates = 2 + 2 * np.random.default_rng(floods).choice(28, floods, replace=False)
    db[0, dates, 10:40, 10:40] += step
    found = changed(Detect(), db)
    assert found[dates, 10:40, 10:40].mean() > 0.85
    assert found[:, 42:].any(0).mean() < 0.025


def test_the_jump_is_that_of_the_noise_between_events_but_not_of_a_quiet_spell(backend):
    noise = np.random.default_rng(0).normal(0, 1, (60, 500)).astype(np.float32)
    expected, events, spell = 2 / np.sqrt(np.pi), noise.copy(), noise.copy()
    events[3::5] += 15
    spell[30:] *= 15
    assert np.median(mean_jump(Series.pack(noise))) == pytest.approx(expected, 0.03)
    assert np.median(mean_jump(Series.pack(events))) == pytest.approx(expected, 0.05)
    assert np.mean(mean_jump(Series.pack(spell)) > 4 * expected) > 0.9


def test_noisier_land_and_a_windy_lake_are_not_held_to_the_usual_noise():
    db = unchanged(20, 60, 96)
    db[..., :16] = unchanged(3, 60, 96)[..., :16]
    wind = np.random.default_rng(0).normal(-12, 1.5, (60, 24, 4)).astype(np.float32)
    db[..., 80:] += wind.repeat(4, 1).repeat(4, 2)
    found = changed(Detect(), db).any(0)
    assert max(found[:, :16].mean(), found[:, 81:].mean()) < 0.05


def test_the_falls_of_a_real_flood_plain_are_dated(data):
    path = data / "houston" / "flood_plain_amplitude.tif"
    drops, spells, flagged = cases.flood_plain_scores(Detect(), path)
    assert min(drops, flagged) > 0.8
    assert spells > 0.7


def test_a_corner_reflector_is_dated(data):
    stack, db = cases.real(StackRequest(folder=str(data / "corner-reflector")))
    steps = fitted(Detect(), db).detect(db).steps
    first = np.flatnonzero(steps[:, 110, 87])[0]
    assert str(stack.dates[first]) == "2018-08-19"
    assert steps[first, 110, 87] > 15
    assert (np.abs(steps) > 0).any(0).mean() < 0.03


@pytest.mark.parametrize(
    ("labels", "side", "step", "texture"),
    [(["track 44"] * 60, 40, 15, 0), ((), 40, 15, 0), ((), 60, -10, 2)],
)
def test_events_in_part_of_the_scene_are_no_orbit(labels, side, step, texture):
    db, dates = unchanged(4.4, 60, 96), [11, 30, 47]
    pattern = np.random.default_rng(0).normal(step, texture, (side, side))
    db[0, dates, 20 : 20 + side, 20 : 20 + side] += pattern.astype(np.float32)
    detector = fitted(Detect(), db, labels)
    assert not any(detector.model.orbits)
    assert np.mean(detector.detect(db).steps[dates, 20 : 20 + side, 20 : 20 + side] != 0) > 0.9


def test_orbits_are_recognised_beside_a_sea_unless_the_labels_say_one_track():
    db = cases.orbits(4.4, 30, 64)[0]
    db[:, :40] = unchanged(4.4, 30, 64)[0, :, :40] - 10
    assert len(set(orbit_numbers([""] * 30, db.reshape(30, -1)))) == 3
    assert not any(orbit_numbers(["track 44"] * 30, db.reshape(30, -1)))


def test_an_island_in_an_empty_scene_is_learned_from():
    db = np.full((1, 12, 1100, 1100), np.nan, np.float32)
    db[..., 430:478, 610:658] = unchanged(4.4, 12, 48)
    model = fitted(Detect(), db).model
    assert model.unchanged > 1500
    assert model.noise_models[0].looks == pytest.approx(4.4, 0.15)


def test_learning_nothing_is_said():
    warnings = []
    empty = np.full((1, 9, 40, 40), np.nan, np.float32)
    detector = fitted(Detect(), empty, run=Run(warn=warnings.append))
    assert "too small" in warnings[0]
    assert detector.describe()["Looks"] == "unknown"


@pytest.mark.parametrize(
    ("level", "width", "channels", "gain"), [(-40, 8, 2, 0), (-36, 3, 1, 0), (-55, 1, 2, 50)]
)
def test_edge_noise_is_masked_and_a_flood_beside_it_is_not(level, width, channels, gain):
    db = dual(20, 48)[:channels]
    db[:, 8:10, 30:, 20:] -= 14
    db[:, [3, 14], :, 44 - width : 44] = unchanged(4.4, 2, 48)[..., :width] + 10 + level
    db[..., 44:] = np.nan
    found, masked = detection_of(db + gain)
    assert masked == {EDGE_NOISE: [3, 14]}
    assert found[:, :28, 44 - width : 44].any(0).mean() < 0.08
    assert found[8, 30:, 20:44].mean() > 0.95


@pytest.mark.parametrize(("floor", "spread", "share"), [(-50, 0, 1), (-60, 0, 0.2), (-45, 1, 1)])
def test_clipped_water_is_masked_but_not_a_clipped_flood_or_a_ship(floor, spread, share):
    db, generator = dual(24, 64), np.random.default_rng(0)
    db[..., :20, :] -= 10
    for day in (4, 11, 12):
        clipped = generator.random((20, 64)) < share
        db[1, day, :20][clipped] = generator.normal(floor, spread, clipped.sum())
    db[:, 17, 8:11, 30:36] += 20
    db[0, 7, 40:50] -= 12
    db[1, 7, 40:50] = floor
    found, masked = detection_of(db)
    assert {4, 11, 12} <= set(masked.pop(CLIPPED_WATER))
    assert not masked
    assert found[:, :20, :28].any(0).mean() < 0.04
    assert found[17, 8:11, 30:36].all()
    assert found[7, 40:50].mean() > 0.95


def streaked(angle, width, rises, period=1000):
    db = dual(16, 112)[-len(rises) :]
    rows, columns = np.indices((112, 112)) - 56
    across = rows * np.cos(np.radians(angle)) - columns * np.sin(np.radians(angle))
    streak = (across + width / 2) % period < width
    db[:, 6, streak] += np.array(rises, np.float32)[:, None]
    return db, streak


@pytest.mark.parametrize(
    "shape",
    [(0, 2, (0, 10)), (12, 5, (2, 8)), (80, 36, (1, 9)), (100, 3, (10,)), (170, 4, (0, 8), 16)],
)
def test_interference_is_masked(shape):
    db, streak = streaked(*shape)
    found, masked = detection_of(db)
    assert masked == {INTERFERENCE: [6]}
    assert found.any(0)[streak].mean() < 0.1


def test_ships_roads_and_wide_events_are_no_interference_and_a_change_under_it_is_found():
    db, streak = streaked(0, 6, (0, 10))
    db[:, 6, 20:26, 30:70] += 18  # a ship
    db[:, 6, 54:58, 90:96] += 20  # and one in the streak
    db[:, 9:, 10:13] += 8  # a road
    db[:, 3, 70:] += 8
    db[:, 11:, 50:62, 10:20] -= 8
    found, masked = detection_of(db)
    assert masked == {INTERFERENCE: [6]}
    for part in np.s_[6, 20:26, 30:70], np.s_[6, 54:58, 90:96], np.s_[9, 10:13], np.s_[3, 70:]:
        assert found[part].mean() > 0.9
    assert found[11, 50:62, 10:20].mean() > 0.9
    assert found[6, :, :88][streak[:, :88]].mean() < 0.1


def test_rain_on_fields_is_no_interference():
    assert not detection_of(countryside(1)[0][:, 10:60, 100:220, 50:220].copy())[1]


def test_artefacts_do_not_depend_on_the_blocks():
    db, _ = streaked(20, 5, (1, 8))
    db[:, 2, :, -5:] -= 28
    detector, source = fitted(Detect(), db), ArraySource(db)
    whole = detector.detect(db)
    assert set(whole.masked) == {EDGE_NOISE, INTERFERENCE}
    for window in Window(0, 0, 112, 112).split((19, 37)):
        grown = window.grown(detector.margin)
        block = source.unflattened(read_padded(source, grown))
        steps = detector.detect_block(block, surroundings_of(source, grown, 16)).steps
        np.testing.assert_array_equal(
            steps[window.within(grown)], whole.steps[(..., *window.slices)]
        )
