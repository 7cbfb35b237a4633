import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import sarchange
from support.rasters import dates, power, read, speckled, write_folder

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.fixture
def db():
    values = speckled((16, 70, 300))
    values[9:, 20:40, 250:270] += 12
    values[3, :10] = np.nan
    return values


@pytest.mark.parametrize("method", ["detect", "pelt"])
def test_arrays_and_files_give_the_same_layers(db, tmp_path, method):
    write_folder(tmp_path / "images", db[:, ::-1] - 7, "{}_VH.tif")
    images = write_folder(tmp_path / "images", db)
    paths = sarchange.map_changes(images, tmp_path / "out", method)
    layers = sarchange.find_changes([db, db[:, ::-1] - 7], dates(16), method, units="dB")
    assert set(paths) == {*layers, "REPORT"}
    for name, values in layers.items():
        np.testing.assert_array_equal(values, read(paths[name]), name)
    assert np.median(layers["CHANGES"][9, 20:40, 250:270]) > 5


def test_shapes_units_and_masks(db):
    def changes(values, units):
        return sarchange.find_changes(values, dates(16), "anova", units=units)["CHANGES"]

    wanted, before = changes(db, "dB"), db.copy()
    masked = np.ma.array(np.nan_to_num(power(db / 2), nan=5), mask=np.isnan(db))
    np.testing.assert_allclose(changes(masked, "amplitude"), wanted, atol=1e-4)
    np.testing.assert_allclose(changes(power(db[:, 30]), "power"), wanted[:, 30], atol=1e-4)
    np.testing.assert_array_equal(changes(list(db[:, 30, 260]), "dB"), wanted[:, 30, 260])
    np.testing.assert_array_equal(db, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dates": dates(15)}, "one image for each of the 15 dates"),
        ({"dates": dates(16)[::-1]}, "out of order"),
        ({"dates": ["soon"] * 16}, "'soon' is not a date"),
        ({"units": "auto"}, "not a unit"),
        ({"method": "guess"}, "not a detector"),
        ({"threshold": 3}, "no setting 'threshold'"),
        ({"values": np.ones((16, 2, 2), complex)}, "complex"),
    ],
)
def test_mistakes_are_named(db, arguments, message):
    with pytest.raises(sarchange.UserError, match=message):
        sarchange.find_changes(**{"values": db, "dates": dates(16), "units": "dB", **arguments})


def test_the_examples_in_the_docs_run(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "images", db)
    examples = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL)
    Path("examples.py").write_text("\n".join(examples))
    runpy.run_path("examples.py")
    assert read("results/count.tif")[30, 260] == 1
    assert "lasting rise" in Path("sites/sites.csv").read_text()


def test_map_sites_returns_its_files_and_names_mistakes(db, tmp_path):
    images = write_folder(tmp_path / "images", db[..., 230:])
    paths = sarchange.map_sites(images, tmp_path / "out", "flood", end="2020-06-20")
    assert set(paths.values()) == set((tmp_path / "out").iterdir())
    assert len(read(paths["CHANGES"])) == 15
    assert "rise" not in paths["TABLE"].read_text()
    with pytest.raises(sarchange.UserError, match="choose one of anything"):
        sarchange.map_sites(images, tmp_path / "out", "ships")
