import numpy as np
import pytest
from osgeo import gdal

from sarchange.core.base.errors import UserError
from support.rasters import dates, power, speckled, write, write_folder, write_stack
from support.stacks import assert_reads, opened, said, warned

GROUND = np.random.default_rng(1).normal(0, 2, (64, 64)).astype(np.float32)
DB = speckled((8, 64, 64)) + GROUND


def whole(values, dtype):
    return np.round(values).astype(dtype)


@pytest.mark.parametrize(
    ("values", "name", "offset", "understood"),
    [
        (DB, "", 0, "dB, because many"),
        (DB, "_intensity", 0, "dB, because many"),
        (DB + 55, "", 55, "dB, because the values are positive"),
        (DB + 16, "", 16, "dB"),
        (DB + 22, "", 22, "dB"),
        (whole(DB * 100, "i2"), "", 0, "dB × 100"),
        (whole(DB * 100 + 800, "f4"), "", 8, "dB × 100"),
        (whole(DB * 100 + 5500, "i2"), "", 55, "dB × 100"),
        (whole(DB * 10, "i2"), "_dB", 0, "dB × 10,"),
        (power(DB), "", 0, "power"),
        (power(DB - 15), "_db", -15, "power"),
        (power(DB + 50), "", 50, "power"),
        (whole(power(DB + 43), "u4"), "", 43, "power, because the whole numbers"),
        (power(DB / 2), "_amp", 0, "amplitude, because the files say"),
        (power(DB / 2), "_RTC30_G_gauned_748F", 0, "amplitude, because the files say"),
        (power(DB / 2), "", 0, "amplitude, because the values have the speckle"),
        (whole(power((DB + 83) / 2), "u2"), "", 83, "amplitude, because the values are whole"),
    ],
)
def test_units_are_inferred_and_explained(tmp_path, values, name, offset, understood):
    stack, read = opened(write_folder(tmp_path, values, "{}" + name + ".tif"))
    assert np.isnan(read).mean() < 0.002  # rounding gives a few zeros
    assert np.nanmax(np.abs(read - offset - DB)) < 0.12
    assert f"Units of 8 images: {understood}" in said(stack)


def test_the_user_overrides_and_is_stopped_only_by_the_impossible(tmp_path):
    folder = write_folder(tmp_path / "linear", power(DB))
    assert_reads(2 * DB, folder, units="amplitude")
    assert_reads(power(DB), folder, units="dB")
    with pytest.raises(UserError, match="negative, which power never is; set 'Units"):
        opened(write_folder(tmp_path / "db", DB), units="power")


def test_a_scale_tag(tmp_path):
    path = write_stack(tmp_path / "stack.tif", whole((DB + 50) * 500, "u2"))
    gdal.Translate(str(tmp_path / "tagged.tif"), path, options="-a_scale 0.002 -a_offset -50")
    assert_reads(DB, tmp_path / "tagged.tif", atol=0.002)


@pytest.mark.parametrize("fill", [0, -9999, -100, -3.4e38, 9.97e36, np.inf])
@pytest.mark.parametrize("convert", [np.copy, power])
def test_fill_without_a_nodata_tag_is_missing(tmp_path, convert, fill):
    values, wanted = convert(DB), DB.copy()
    values[2, :40], wanted[2, :40] = fill, np.nan
    assert_reads(wanted, write_stack(tmp_path / "stack.tif", values))


def test_bad_values_in_power_are_missing_for_that_pixel_and_date_only(tmp_path):
    values, wanted = power(DB[:, :5, :6]), DB[:, :5, :6].copy()
    values[1, 2], wanted[1, 2] = [np.nan, 0, -0.001, -5, -9999, np.inf], np.nan
    assert_reads(wanted, write_folder(tmp_path, values, nodata=-9999))


def test_zero_decibels_count_in_a_worked_example(tmp_path):
    db = np.repeat(np.float32([0, 0, 0, 15, 15]), 4).reshape(5, 2, 2)
    assert_reads(db, write_folder(tmp_path, db), units="dB")


def test_power_below_the_noise_floor_is_still_power(tmp_path):
    for scale in (0.01, 1e5):
        values = (power(DB) - 0.03) * scale
        wanted = 10 * np.log10(np.where(values > 0, values, np.nan))
        assert_reads(wanted, write_stack(tmp_path / f"{scale}.tif", values))


@pytest.mark.parametrize("convert", [np.copy, power])
def test_dark_bright_and_empty_dates_follow_the_rest(tmp_path, convert):
    db = DB + np.float32([0, -25, 0, 25, np.nan, 0, 0, 0])[:, None, None]
    stack = assert_reads(db, write_stack(tmp_path / "stack.tif", convert(db)))
    assert said(stack).count("Units of") == 1


def test_a_bright_date_among_scaled_decibels(tmp_path):
    db = DB + np.float32([0, 0, 0, 30, 12, 0, 0, 0])[:, None, None]
    path = write_stack(tmp_path / "stack.tif", whole(db * 100, "i2"), nodata=-32768)
    assert_reads(db, path, atol=0.006)


def test_mixed_units_are_noticed(tmp_path):
    forms = {1: power(DB[1]), 4: whole(DB[4] * 100, "i2"), 6: power(DB[6] / 2)}
    for n, day in enumerate(dates(8)):
        write(tmp_path / f"{day}{'_amp' * (n == 6)}.tif", forms.get(n, DB[n]), nodata=-32768)
    assert "mix units" in warned(assert_reads(DB, tmp_path, atol=0.006))


def test_amplitude_among_power_without_a_hint_shows_as_an_offset(tmp_path):
    values = power(DB)
    values[3] **= 0.5
    stack, _ = opened(write_folder(tmp_path, values))
    assert "2020-02-08 (+5." in warned(stack)


def test_real_amplitude_without_a_hint_raises_a_doubt(data, tmp_path):
    _, db = opened(data / "opera-town")
    stack, _ = opened(write_stack(tmp_path / "town.tif", power(db / 2)))
    assert "Set 'Units of the pixel values'" in warned(stack)
