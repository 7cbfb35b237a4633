"""The three decisions, against scipy and scikit-learn."""

import numpy as np
import pytest
from osgeo import ogr
from scipy import ndimage, stats
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sarchange.core.base.errors import UserError
from sarchange.core.base.run import Run
from sarchange.core.io.vectors import Features
from sarchange.core.methods.classification import clean_up, linear_svm
from sarchange.core.methods.detectors.transitions import Transitions
from sarchange.core.stack.request import StackRequest
from sarchange.core.workflows.classify import Settings, classify, read_labels
from sarchange.core.workflows.detection import map_changes
from support.rasters import TRANSFORM, read, speckled, write, write_stack

CHANGED = np.s_[10:40, 10:50]


def place(row, column):
    return f"{TRANSFORM[0] + 20 * column} {TRANSFORM[3] - 20 * row}"


def box(top, left, bottom, right):
    corners = ((top, left), (top, right), (bottom, right), (bottom, left), (top, left))
    return f"POLYGON (({','.join(place(*corner) for corner in corners)}))"


def shapes(*labelled):
    geometries = [bytes(ogr.CreateGeometryFromWkt(text).ExportToWkb()) for text, _ in labelled]
    return Features("areas", geometries, [{"name": "x", "label": label} for _, label in labelled])


STABLE = shapes((box(45, 0, 80, 40), 0), (box(45, 40, 80, 90), 0))
LABELLED = shapes(
    (box(12, 12, 38, 30), 1),
    (box(12, 30, 38, 48), 1),
    (box(50, 0, 80, 50), 0),
    (box(0, 60, 40, 90), None),
)


@pytest.fixture(scope="module")
def layers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transitions")
    db = speckled((30, 80, 90), looks=1)
    db[(slice(14, None), *CHANGED)] += 7
    db[:, 70:74, 5:9] = np.nan
    outputs = {name: str(folder / f"{name}.tif") for name in (*Transitions.extras, "COUNT")}
    request = StackRequest((write_stack(folder / "stack.tif", db),))
    map_changes(request, Transitions(alpha=1), outputs=outputs, run=Run())
    return outputs


@pytest.fixture
def decide(layers, tmp_path):
    def decided(stable=None, labelled=None, run=None, replaced=(), **settings):
        outputs = {"OUTPUT": str(tmp_path / "mask.tif")}
        held_out = classify(
            {**layers, **dict(replaced)},
            Settings(**settings),
            stable=stable,
            labelled=labelled,
            outputs=outputs,
            run=run or Run(),
        )
        return read(outputs["OUTPUT"]), held_out

    return decided


def fitted_svc(features, labels, cost=1):
    scaler = StandardScaler().fit(features)
    svc = SVC(kernel="linear", C=cost, class_weight="balanced", tol=1e-6)
    svc.fit(scaler.transform(features), labels)
    return lambda values: svc.decision_function(scaler.transform(values))


@pytest.mark.parametrize(("apart", "cost"), [(1, 1), (1, 0.02), (2.5, 30), (9, 1)])
def test_the_svm_is_that_of_scikit_learn(apart, cost):
    generator = np.random.default_rng(0)
    labels = generator.random(400) < 0.2
    features = (generator.normal(size=(400, 2)) + np.outer(labels, [apart, -1])) * [3, 50] + 7
    weights, bias = linear_svm(features.T, labels, cost)
    expected = fitted_svc(features, labels, cost)(features)
    np.testing.assert_allclose(features @ weights + bias, expected, atol=0.01)


def test_the_threshold_of_the_f_distribution(layers, decide):
    f_value, changes = read(layers["F_VALUE"]), read(layers["COUNT"]).clip(1)
    expected = f_value > stats.f.ppf(0.95, changes, 30 - changes - 1)
    mask, held_out = decide()
    np.testing.assert_array_equal(mask, np.where(np.isnan(f_value), 255, expected))
    assert held_out is None


def test_unchanged_areas_set_the_false_alarm_rate(layers, decide):
    f_value = read(layers["F_VALUE"])
    sharp, _ = decide(STABLE, smoothing=1, false_alarm=0.1)
    np.testing.assert_array_equal(sharp == 1, f_value > np.nanquantile(f_value[45:], 0.9))
    smooth, held_out = decide(STABLE)
    assert held_out.total == 35 * 90 - 16
    assert held_out.false_alarm_rate == pytest.approx(0.05, abs=0.015)
    assert smooth[:45, 55:].mean() == pytest.approx(0.05, abs=0.025)
    assert smooth[CHANGED].mean() > max(0.98, sharp[CHANGED].mean())


def test_the_svm_maps_with_all_samples_and_is_judged_on_unseen_ones(layers, decide):
    mask, held_out = decide(labelled=LABELLED, smoothing=1)
    values = np.dstack([np.log1p(read(layers["F_VALUE"])), np.sqrt(read(layers["DATE_VARIANCE"]))])
    valid = np.isfinite(values).all(2)
    labels, half = np.zeros(valid.shape, bool), np.zeros(valid.shape, int)
    labels[CHANGED] = True
    half[12:38, 12:30], half[12:38, 30:48] = 1, 2
    lone = np.flatnonzero(np.pad(valid[50:, :50], ((50, 0), (0, 40))))
    half.flat[lone] = 1 + (lone > np.median(lone))

    def predicted(train, test):
        return fitted_svc(values[train], labels[train])(values[test]) > 0

    assert np.mean(predicted(half > 0, valid) != mask[valid]) < 0.001
    wrong = sum(
        (predicted(half == n, half == 3 - n) != labels[half == 3 - n]).sum() for n in (1, 2)
    )
    assert held_out.total == (half > 0).sum()
    assert held_out.fp + held_out.fn == pytest.approx(wrong, abs=2)


def test_points_train_the_svm_too(decide):
    cells = [(row, column) for row in range(3, 68, 5) for column in range(3, 90, 5)]
    points = shapes(
        *((f"POINT ({place(r + 0.5, c + 0.5)})", 10 <= r < 40 and 10 <= c < 50) for r, c in cells)
    )
    mask, held_out = decide(labelled=points, cleanup="open and close")
    assert held_out.total == len(cells)
    assert held_out.accuracy > 0.95
    assert mask[CHANGED].mean() > 0.95
    assert (mask[42:] == 1).mean() < 0.005


def test_blocks_change_nothing_even_when_samples_are_thinned(decide, monkeypatch):
    monkeypatch.setattr("sarchange.core.methods.classification.MAX_SAMPLES", 200)
    whole, cut = (
        decide(labelled=LABELLED, run=Run(block_size=size), smoothing=5, cleanup="open and close")
        for size in (0, 16)
    )
    np.testing.assert_array_equal(whole[0], cut[0])
    assert whole[1] == cut[1]
    assert whole[1].total == 400


def test_cleaning_is_morphology_that_gaps_do_not_erode():
    changed = np.pad(np.random.default_rng(0).random((40, 40)) < 0.7, 3)
    valid, square = np.ones(changed.shape, bool), np.ones((3, 3))
    opened = ndimage.binary_opening(changed, square)
    for name, expected in (
        ("open", opened),
        ("close", ndimage.binary_closing(changed, square)),
        ("open and close", ndimage.binary_closing(opened, square)),
    ):
        np.testing.assert_array_equal(clean_up(changed, valid, name), expected)
    assert clean_up(changed, changed, "open")[changed].all()


def test_labels_as_people_type_them():
    typed = [1, 1.0, True, " Yes", "CHANGED", 0, "0,0", False, "no change", "Stable", None, ""]
    samples = shapes(*(("POINT (0 0)", label) for label in typed))
    for field in ("", "LABEL"):
        assert read_labels(samples, field, Run()).tolist() == [1] * 5 + [0] * 5 + [-1] * 2


def test_bad_input_gets_a_sentence(layers, decide, tmp_path):
    small = write(tmp_path / "small.tif", np.ones((5, 5), np.float32))
    for message, arguments in (
        ("needs 'Unchanged areas'", {"decision": "stable"}),
        ("needs 'Labelled samples'", {"decision": "svm"}),
        ("needs the p-value", {"replaced": {"P_VALUE": ""}}),
        ("does not hold the F value", {"stable": STABLE, "replaced": {"F_VALUE": layers["COUNT"]}}),
        ("same pixel grid", {"labelled": LABELLED, "replaced": {"DATE_VARIANCE": small}}),
        ("covers 0 valid pixels", {"stable": shapes((box(100, 0, 110, 9), 0))}),
        ("covers 0 valid pixels", {"stable": shapes()}),
        ("is empty", {"labelled": shapes()}),
        ("has 0 changed and 3134 unchanged", {"labelled": STABLE, "field": "label"}),
        ("one of name, label", {"labelled": LABELLED, "field": "class"}),
        ("neither changed nor unchanged", {"labelled": LABELLED, "field": "name"}),
        ("odd number", {"smoothing": 2}),
    ):
        with pytest.raises(UserError, match=message):
            decide(**arguments)
    assert not (tmp_path / "mask.tif").exists()
