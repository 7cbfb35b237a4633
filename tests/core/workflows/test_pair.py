"""Comparing two images: the indices, the automatic decision, and the files people bring."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage, signal
from sklearn.metrics import cohen_kappa_score

from sarchange.benchmarks import floods
from sarchange.benchmarks.simulated_pairs import CASES, Case, decibel_picture, flood
from sarchange.core.base.errors import UserError
from sarchange.core.base.run import Run
from sarchange.core.methods.pairs import DIRECTIONS, INDICES, Settings
from sarchange.core.workflows.pair import map_pair, open_pair
from support.rasters import TRANSFORM, info, power, read, speckled, write

BLOCK = np.s_[20:50, 25:60]


@pytest.fixture
def compare(tmp_path):
    """The mask and the index of two files or arrays."""

    def compared(before, after, run=None, bands=(None, None), units="auto", **settings):
        paths = [
            write(tmp_path / f"{name}.tif", image) if isinstance(image, np.ndarray) else str(image)
            for name, image in (("a", before), ("b", after))
        ]
        outputs = {name: str(tmp_path / f"{name}.tif") for name in ("OUTPUT", "INDEX")}
        map_pair(
            *paths,
            Settings(**settings),
            bands=bands,
            units=units,
            outputs=outputs,
            run=run or Run(),
        )
        return read(outputs["OUTPUT"]), read(outputs["INDEX"])

    return compared


@pytest.fixture
def db():
    values = speckled((2, 80, 90))
    values[1][BLOCK] -= 9
    return values


@pytest.fixture
def grey(db):
    values = (250 * 10 ** (db / 20)).clip(0, 255).astype(np.uint8)
    values[1, 30:40, 30:40] = 0
    return values


def kappa(mask, truth=None):
    if truth is None:
        truth = np.zeros(mask.shape, bool)
        truth[BLOCK] = True
    return cohen_kappa_score(truth.ravel(), mask.ravel() == 1)


@pytest.mark.parametrize(
    ("stem", "min_kappa"), [("ottawa/Ottawa", 0.93), ("yellow-river/Yellow_River", 0.83)]
)
def test_published_pairs(data, compare, stem, min_kappa):
    before, after, truth = (data / "pairs" / f"{stem}_{end}.bmp" for end in (1, 2, "gt"))
    mask, index = compare(before, after)
    assert kappa(mask, read(truth).reshape(-1, *mask.shape)[0] > 127) >= min_kappa
    swapped = compare(after, before)
    assert np.mean(swapped[0] != mask) < 0.002
    np.testing.assert_allclose(swapped[1], -index, atol=0.05)


@pytest.mark.parametrize("name", CASES)
def test_simulated_pairs(compare, name):
    before, after, truth = CASES[name].images(seed=2)
    mask, _ = compare(before, after)
    assert kappa(mask, truth) > 0.8 if truth.any() else mask.mean() < 0.001


@pytest.mark.parametrize("method", INDICES)
def test_the_same_image_twice_has_no_change(compare, grey, db, method):
    for image in (grey[1], db[1], np.zeros((5, 4), np.uint8), np.full((1, 1), 0.2)):
        mask, index = compare(image, image, method=method)
        assert not mask.any()
        assert not index.any()


def test_the_indices_are_those_of_the_formulas(compare, db):
    a, b = 10 ** (db.astype(float) / 20)
    plain = {"normalise": False, "context": False, "threshold": 0.3}
    inner = np.s_[2:-2, 2:-2]
    np.testing.assert_allclose(compare(*db, window=1, **plain)[1], db[1] - db[0], atol=1e-4)

    first, second = ndimage.uniform_filter(a, 5), ndimage.uniform_filter(b, 5)
    expected = np.sign(second - first) * (1 - np.minimum(first / second, second / first))
    mask, index = compare(*db, method="mean-ratio", window=5, **plain)
    np.testing.assert_allclose(index[inner], expected[inner], atol=1e-5)
    np.testing.assert_array_equal(mask, np.abs(index) > 0.3)

    difference = (b - a) / (b + a)
    padded = np.pad(difference, 2, constant_values=np.nan)
    noise = np.nanvar(np.lib.stride_tricks.sliding_window_view(padded, (5, 5)), (2, 3)).mean()
    mask, index = compare(*db, method="normalised difference", window=5, **plain)
    np.testing.assert_allclose(index[inner], signal.wiener(difference, 5, noise)[inner], atol=1e-5)
    np.testing.assert_array_equal(mask, np.abs(index) > 0.3)


def test_units_and_a_gain_change_nothing(compare, db):
    mask, index = compare(*db)
    assert kappa(mask) > 0.93
    assert np.median(index[BLOCK]) == pytest.approx(-9, abs=0.4)
    amplitude, warnings = power(db / 2), []
    for result in (
        compare(*power(db)),
        compare(*amplitude, units="amplitude"),
        compare(*(amplitude * np.exp(1j * db)).astype(np.complex64)),
        compare(db[0], power(db[1] + 5), Run(warn=warnings.append)),
    ):
        np.testing.assert_array_equal(result[0], mask)
        np.testing.assert_allclose(result[1], index, atol=0.01)
    assert "by +5.0 dB" in warnings[-1]


def test_most_of_a_calibrated_scene_may_change(compare, db):
    db[1] += 9
    assert kappa(1 - compare(*db, normalise=False, threshold=4.5)[0]) > 0.9


@pytest.mark.parametrize("context", [True, False])
@pytest.mark.parametrize("form", [np.asarray, decibel_picture])
def test_a_direction_maps_only_its_own_changes(compare, form, context):
    before, after, _ = Case(0, eight_bit=False).images(side=128)
    steps = np.zeros(before.shape)
    steps[10:40, 10:50], steps[70:100, 60:100] = 9, -9
    images = form(before), form(after * power(steps))
    for direction, truth in (("rises", steps > 0), ("falls", steps < 0), ("both", steps != 0)):
        assert kappa(compare(*images, direction=direction, context=context)[0], truth) > 0.85


def test_a_direction_finds_a_weak_change_beside_a_strong_one(compare):
    db = speckled((2, 120, 90))
    db[1][BLOCK] -= 5
    db[1, 70:110, 20:70] += 20
    assert kappa(compare(*db, direction="falls")[0]) > 0.85


@pytest.mark.parametrize("share", [0.55, 0.75, 0.9])
@pytest.mark.parametrize("form", [np.asarray, decibel_picture])
def test_a_flood_over_most_of_the_scene_is_found_coming_and_going(compare, form, share):
    *images, truth = flood(share, seed=2)
    dry, wet = map(form, images)
    warnings = []
    assert kappa(compare(dry, wet, Run(warn=warnings.append))[0], truth) > 0.85
    assert any("More than half" in warning for warning in warnings)
    assert kappa(compare(dry, wet, direction="falls")[0], truth) > 0.85
    assert kappa(compare(wet, dry, direction="rises")[0], truth) > 0.85


def test_pictures_of_decibels_are_told_from_amplitudes_unless_units_are_given(compare):
    case = Case(0.1)
    amplitudes = case.images(side=128)[:2]
    decibels = [decibel_picture(p) for p in replace(case, eight_bit=False).images(side=128)[:2]]
    for images, units, expected in (
        (amplitudes, "auto", False),
        (amplitudes, "dB", True),
        (decibels, "auto", True),
        (decibels, "amplitude", False),
    ):
        warnings = []
        compare(*images, Run(warn=warnings.append), units=units)
        assert any("pictures of decibels" in warning for warning in warnings) == expected


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("contrast", [1, 0.6])
def test_a_different_stretch_is_no_change(compare, contrast, direction):
    before, after = map(decibel_picture, Case(0, eight_bit=False).images(side=160)[:2])
    after = (contrast * after).round().astype(np.uint8)
    assert compare(before, after, direction=direction)[0].mean() < 0.001


def test_pictures_of_decibels_leave_no_seams_and_may_be_flat_or_tiny(compare):
    images = [decibel_picture(image) for image in flood(0.3, side=96)[:2]]
    for whole, cut in zip(compare(*images), compare(*images, Run(3, block_size=32))):
        np.testing.assert_array_equal(whole, cut)
    for image in (images[0], images[0][:2, :3], images[0] * 0, images[0] * 0 + 7):
        assert not compare(image, image, units="dB")[0].any()


def test_real_flood_tiles_beat_a_plain_difference(data, compare):
    tiles = floods.read_tiles(data / "flood-pairs")[floods.HALVES["held out"]]
    truths = [truth for _, _, truth in tiles]
    baseline = floods.kappas(truths, [floods.baseline(a, b) for a, b, _ in tiles])
    for direction in ("both", "falls"):
        masks = [compare(a, b, direction=direction)[0] == 1 for a, b, _ in tiles]
        assert min(np.subtract(floods.kappas(truths, masks), baseline)) > 0.05


def test_an_empty_map_says_why_and_what_to_try(compare, db):
    for settings, words in (
        ({"direction": "rises"}, ("became brighter", "noise", "Direction")),
        ({"threshold": 30}, ("30 dB, which you set", "lower 'Threshold'")),
    ):
        warnings = []
        assert not compare(*db, Run(warn=warnings.append), **settings)[0].any()
        assert all(word in warnings[-1] for word in ("The map is empty", *words))
    warnings = []
    compare(*db, Run(warn=warnings.append))
    assert not any("empty" in warning for warning in warnings)


def test_grey_colour_and_paletted_pictures_agree_and_zero_is_a_value(compare, grey, tmp_path):
    mask, index = compare(*grey)
    assert kappa(mask) > 0.93
    assert mask[30:40, 30:40].all()
    coloured = write(tmp_path / "rgb.tif", [grey[0]] * 3, transform=None, epsg=None)
    paletted = write(tmp_path / "palette.tif", 255 - grey[1])
    table = gdal.ColorTable()
    table.CreateColorRamp(0, (255, 255, 255), 255, (0, 0, 0))
    dataset = gdal.Open(paletted, gdal.GA_Update)
    dataset.GetRasterBand(1).SetColorTable(table)
    del dataset
    for other in (compare(coloured, paletted), compare(*grey.astype(np.float32))):
        np.testing.assert_array_equal(other[0], mask)
        np.testing.assert_allclose(other[1], index, atol=1e-4)


@pytest.mark.parametrize("fill", [0, 255])
def test_a_plain_border_around_both_pictures_is_not_taken_for_the_ground(compare, grey, fill):
    framed = np.pad(
        grey // np.uint8([[[1]], [[2]]]), ((0, 0), (0, 90), (0, 0)), constant_values=fill
    )
    assert kappa(compare(*framed)[0]) > 0.93


def test_nodata_in_either_image_is_nodata_and_no_change(compare, db, tmp_path):
    before, after = power(db)
    before[:10], after[60:, 70:], after[55, 5], after[56, 9] = -9999, 0, np.nan, np.inf
    mask, index = compare(write(tmp_path / "tagged.tif", before, nodata=-9999), after)
    missing = (before < 0) | ~(after > 0) | np.isinf(after)
    np.testing.assert_array_equal(mask == 255, missing)
    np.testing.assert_array_equal(np.isnan(index), missing)
    assert kappa(mask) > 0.93


@pytest.mark.parametrize("method", INDICES)
@pytest.mark.parametrize("window", [None, 13])
def test_blocks_leave_no_seams(compare, grey, method, window):
    grey[:, 60:, :30] = 0
    settings = {"method": method, "window": window, "threshold": 0.1}
    for whole, cut in zip(
        compare(*grey, **settings), compare(*grey, Run(3, block_size=32), **settings)
    ):
        np.testing.assert_array_equal(whole, cut)


def test_a_large_pair_is_fitted_on_patches(compare, db, monkeypatch):
    monkeypatch.setattr("sarchange.core.workflows.pair.PATCHES_ACROSS", 2)
    monkeypatch.setattr("sarchange.core.workflows.pair.PATCH_SIDE", 32)
    assert kappa(compare(*db)[0]) > 0.93


def test_shifted_images_are_compared_where_they_overlap(compare, db, tmp_path):
    x, _, _, y, _, _ = TRANSFORM
    shifted = (x + 3 * 20, 20, 0, y - 5 * 20, 0, -20)
    expected = compare(*db[:, 5:70, 3:])[1]
    after = write(tmp_path / "shifted.tif", db[1, 5:, 3:], transform=shifted)
    np.testing.assert_array_equal(compare(db[0, :70], after)[1], expected)
    assert tuple(info(tmp_path / "OUTPUT.tif")["geoTransform"]) == shifted


def test_an_image_on_another_grid_is_resampled_with_a_warning(compare, db, tmp_path):
    x, _, _, y, _, _ = TRANSFORM
    finer = write(
        tmp_path / "fine.tif", db[1].repeat(2, 0).repeat(2, 1), transform=(x, 10, 0, y, 0, -10)
    )
    warnings = []
    np.testing.assert_array_equal(
        compare(db[0], finer, Run(warn=warnings.append))[1], compare(*db)[1]
    )
    assert "nearest neighbour" in warnings[0]


def test_bands_are_matched_by_polarisation_or_chosen(compare, db, tmp_path):
    expected = compare(*db)[1]
    before = write(tmp_path / "one.tif", [db[0], db[1]], ["VV", "VH"])
    after = write(tmp_path / "two.tif", [db[0], db[1]], ["VH", "VV"])
    np.testing.assert_array_equal(compare(before, after)[1], expected)
    np.testing.assert_array_equal(compare(db, db, bands=(1, 2))[1], expected)
    with pytest.raises(UserError, match="differ in polarisation"):
        compare(before, after, bands=(1, 1))


def test_bad_input_gets_a_sentence(compare, db, tmp_path):
    for message, after, settings in (
        (
            "overlap|in common",
            write(tmp_path / "far.tif", db[1], transform=(0, 20, 0, 0, 0, -20)),
            {},
        ),
        ("same pixel grid", write(tmp_path / "small.tif", db[1, 1:], transform=None), {}),
        ("no valid pixels in common", db[1] * np.nan, {}),
        ("no valid pixels in common", np.zeros((80, 90), np.float32), {"units": "power"}),
        ("no band 3", db, {"bands": (1, 3)}),
        ("odd number", db[1], {"window": 4}),
        ("not a direction", db[1], {"direction": "down"}),
        ("below 1", db[1], {"method": "mean-ratio", "threshold": 3}),
    ):
        with pytest.raises(UserError, match=message):
            compare(power(db[0]), after, **settings)
    assert not (tmp_path / "OUTPUT.tif").exists()


def test_the_images_can_be_sent_to_another_process(db, tmp_path):
    paths = [write(tmp_path / f"{number}.tif", image) for number, image in enumerate(db)]
    for image, expected in zip(copy.deepcopy(open_pair(paths, (None, None), "auto", Run())), db):
        np.testing.assert_allclose(image.read(image.grid.window)[0], power(expected / 2), rtol=1e-5)


def test_one_stack_as_both_images_is_compared_on_its_first_and_last_date(compare, db, tmp_path):
    names = ["2020-03-01 VV", "2020-01-01 VV", "2020-02-01 VV", "2020-04-01 VH"]
    stack = write(tmp_path / "stack.tif", [db[1], db[0], db[0], db[0]], names)
    for found, expected in zip(compare(stack, stack), compare(db[0], db[1])):
        np.testing.assert_array_equal(found, expected)
