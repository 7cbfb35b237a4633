import csv
from contextlib import suppress
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sarchange.core.base.dates import ambiguous_dates_in, date_in
from sarchange.core.base.errors import UserError
from sarchange.core.io.cells import Cell, parse_dates
from sarchange.core.io.tables import parse_table
from sarchange.core.stack.image import polarisation_in
from support.rasters import dates, speckled, write, write_folder
from support.stacks import assert_reads, opened, said

DB = speckled((11, 6, 7))
DAYS = dates(11)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
any_day = st.dates(date(1991, 1, 1), date(2099, 12, 31))


def test_every_name_that_producers_write(data, tmp_path):
    with (data / "names.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for number, row in enumerate(rows):
        folder, name = tmp_path / f"n{number}", row["name"]
        bands = [DB[0], DB[0] - 7] if "+" in row["polarisation"] else DB[0]
        path = write(folder / f"{name.replace(':', '_')}.tif", bands)
        if "not backscatter" in row["note"] or "angle" in row["note"]:
            write(folder / "20000101.tif", DB[1])
            assert_reads(DB[1], folder)
        elif name.startswith(("i_", "q_")) or row["polarisation"] == "HH+HV":  # need their parts
            assert str(date_in(name)) == row["date"]
            assert polarisation_in(name) == row["polarisation"] * ("+" not in row["polarisation"])
        else:
            stack, _ = opened(path, channels=2)
            found = str(stack.dates[0]), "+".join(stack.polarisations)
            assert found == (row["date"], row["polarisation"]), name


@pytest.mark.parametrize(
    "pattern",
    [
        "{:%Y/%m/%d}/image.tif",
        "2024-05-06 project/{:%Y%m%d}/a/b/image.tif",
        "{:%d-%m-%Y}.tif",
        "s1_{:%m%d%Y}.tif",
        "s1_{:%y%m%d}.tif",
        "A{:%Y%j}.tif",
        "{:%Y年%m月%d日}.tif",
        "{:%B %d, %Y}.tif",
        "ref_20200103_sec_{:%Y%m%d}.tif",
    ],
)
def test_dates_in_folders_and_in_spellings_that_only_the_set_settles(tmp_path, pattern):
    assert list(assert_reads(DB, write_folder(tmp_path, DB, pattern)).dates) == DAYS


def test_day_or_month_first_is_a_question(tmp_path):
    for name in ("01-02-2020.tif", "03-02-2020.tif"):
        write(tmp_path / name, DB[0])
    with pytest.raises(UserError, match=r"01-02-2020\.tif' may be 2020-01-02 or 2020-02-01"):
        opened(tmp_path)
    with pytest.raises(
        UserError, match="'01/02/2020' in 'Dates, for images that have none' may be"
    ):
        opened(tmp_path, dates="01/02/2020, 03/02/2020")


def test_the_date_of_a_project_folder_dates_no_image(tmp_path):
    for name in "abc":
        write(tmp_path / "2024-05-06" / f"{name}.tif", DB[0])
    with pytest.raises(UserError, match="No date was found"):
        opened(tmp_path)


def test_metadata_counts_unless_it_is_the_time_of_processing(tmp_path):
    for name, day, image in zip("kjihgfedcba", DAYS, DB):
        tags = {"PROCESSING_START_TIME": "2024-01-01", "ACQUISITION_DATE": str(day)}
        write(tmp_path / f"export_20240506_{name}.tif", image, metadata=tags)
    assert list(assert_reads(DB, tmp_path).dates) == DAYS


@pytest.fixture
def undated(tmp_path):
    for number, image in enumerate(DB[::-1], 1):
        for polarisation, offset in (("VV", 0), ("VH", -7)):
            write(tmp_path / "images" / f"é{number}_{polarisation}.tif", image + offset)
    return tmp_path / "images"


@pytest.mark.parametrize(
    ("spelling", "separator"),
    [
        ("%Y-%m-%d", ","),
        ("%Y%m%d", " "),
        ("%d/%m/%Y", "; "),
        ("%b %d, %Y", ", "),
        ("%d %B %Y", "\r\n"),
        ("'%Y-%m-%d 05:26:00'", ", "),
    ],
)
def test_a_typed_list_follows_the_natural_order_of_names(undated, spelling, separator):
    typed = separator.join(day.strftime(spelling) for day in DAYS[::-1])
    assert list(assert_reads([DB, DB - 7], undated, dates=typed, channels=2).dates) == DAYS


def test_a_table_is_matched_by_name(undated, tmp_path):
    rows = [
        f"{day:%d.%m.%Y};{44 + 73 * (n % 2)};C:\\old\\É{11 - n}_{polarisation}.TIF"
        for n, day in enumerate(DAYS)
        for polarisation in ("VH", "VV")
    ]
    table = tmp_path / "dates.csv"
    table.write_text("\n".join(["My images", "", "Datum;Orbit;Datei", *rows]), "cp1252")
    stack = assert_reads(DB, undated, dates=f'"{table}"')
    assert stack.orbits[:3] == ("track 44", "track 117", "track 44")
    assert stack.request.dates == str(table)
    table.write_text("file,date\nother.tif,2020-01-03\n")
    with pytest.raises(UserError, match=r"'other\.tif' in line 2 .* not among the images"):
        opened(undated, dates=str(table))
    with pytest.raises(UserError, match=r"gone\.csv' does not exist"):
        opened(undated, dates=str(tmp_path / "gone.csv"))


def test_dates_of_bands_from_a_sidecar_or_a_table(tmp_path):
    raster = write(tmp_path / "stack_20200103_20200502.tif", DB)
    rows = "\n".join(f"{n},{day}" for n, day in reversed(list(enumerate(DAYS, 1))))
    assert_reads(DB, raster, dates=f"band,date\n{rows}")
    sidecar = tmp_path / "stack_20200103_20200502.dates"
    sidecar.write_text("\n".join(f"{day:%Y%m%d}" for day in DAYS), "utf-16")
    assert ".dates'" in said(assert_reads(DB, tmp_path))
    sidecar.write_text("20200103\n20200115\n")
    with pytest.raises(UserError, match=r"2 dates in .*\.dates' for 11 images"):
        opened(raster)


@seeded
@given(
    any_day,
    st.sampled_from(["%Y%m%d", "%Y-%m-%d", "%Y_%m_%d", "%Y%m%dT052623", "%d%b%Y", "%d-%b-%Y"]),
    st.from_regex(r"([A-Z][A-Z0-9]{0,2}_){0,3}", fullmatch=True),
    any_day,
)
def test_the_first_date_of_a_name_is_found(day, spelling, prefix, processed):
    assert date_in(f"{prefix}{day.strftime(spelling)}_{processed:%Y%m%d}_VV.tif") == day


@seeded
@given(
    st.lists(any_day, min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d.%m.%Y", "%Y/%m/%d", "%A, %B %d, %Y"]),
)
def test_dates_are_read_right_or_questioned(days, spelling):
    try:
        assert parse_dates([Cell(day.strftime(spelling), "") for day in days]) == days
    except UserError as error:
        assert "may be" in str(error)
        assert all(day.day <= 12 for day in days)


@seeded
@given(st.text("0123456789-/.:,;T \t\n\"'+eJanMar²٣\0é", max_size=60) | st.text(max_size=30))
def test_no_text_crashes_the_readers(text):
    found = [date_in(text), *ambiguous_dates_in(text).values()]
    with suppress(UserError):
        for column in parse_table(text, "the table").columns:
            with suppress(UserError):
                assert not np.isinf(column.numbers()).any()
            found += column.dates()
    assert all(1977 <= day.year <= 2100 for day in found if day)
