"""`detect` with recurring change ignored."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import sarchange
from sarchange.benchmarks import cases, recurring
from sarchange.benchmarks.cases import fitted, unchanged
from sarchange.core.base.errors import UserError
from sarchange.core.methods.detectors.detect import Detect, agreement, shifts
from sarchange.core.methods.simulation.countryside import Kind
from support.rasters import dates

IGNORE = Detect(recurring="ignore")
FIELD = np.s_[..., 8:24, 8:24]


def seasons(count=122, summer=5):
    """dB (dates, 1, 1) of a crop that grows for two months and is harvested after five."""
    day = (12 * np.arange(count) - 100) % 365
    return (summer * np.minimum(day / 60, 1) * (day < 150))[:, None, None]


def farm(side=48, channels=2):
    db = unchanged(4.4, 122, side, channels)
    db[FIELD] += seasons()
    return db


def flags(detector, db):
    return np.abs(fitted(detector, db).detect(db).steps) > 0


@pytest.fixture(scope="module")
def countryside():
    db, kinds, onsets = recurring.countryside(20, 150)
    return fitted(Detect(), db), db, kinds, onsets


def test_a_countryside_keeps_its_changes_and_loses_its_seasons(countryside):
    detector, db, kinds, onsets = countryside
    found = replace(detector, recurring="ignore").detect(db)
    news, same = np.abs(found.steps) > 0, kinds < Kind.NEW_BUILDING
    assert (found.extras["SET_ASIDE"][same] > 0).mean() > 0.4
    assert news.any(0)[same].mean() < 0.01
    for kind in np.unique(kinds[same]):
        assert news.any(0)[kinds == kind].mean() < 0.05, Kind(kind)
    assert recurring.is_dated(news, onsets)[~same].mean() > 0.85


@pytest.mark.parametrize("rate", [0.1, 0.01, 0.0001])
def test_news_and_the_rest_add_up_to_all_changes_and_confidence_agrees(countryside, rate):
    detector, db = replace(countryside[0], false_alarm=rate), countryside[1][..., 40:90, 40:90]
    kept, found = (replace(detector, recurring=r).detect(db) for r in ("keep", "ignore"))
    np.testing.assert_array_equal(found.steps + found.set_aside, kept.steps)
    np.testing.assert_array_equal(found.extras["SET_ASIDE"], (found.set_aside != 0).sum(0))
    assert found.set_aside.any() and not kept.extras["SET_ASIDE"].any()
    flagged = (found.steps != 0).any(0)
    np.testing.assert_array_equal(flagged, found.extras["CONFIDENCE"] >= np.float32(1 - rate))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_building_in_a_field_is_its_only_change_up_to_its_edges(gaps):
    db = farm()
    db[:, 70:, 12:18, 12:18] += 12 - seasons()[70:]
    missing = np.random.default_rng(1).random(db.shape[1:]) < gaps
    missing[69:71] = False
    db[:, missing] = np.nan
    found = flags(IGNORE, db)
    built = np.zeros(db.shape[2:], bool)
    built[12:18, 12:18] = True
    assert (found[:, built].argmax(0) == 70).all() and found[:, built].sum() <= 38
    assert found.any(0)[FIELD][~built[FIELD]].mean() < 0.03


def test_a_flood_of_one_date_shows_among_the_seasons_with_either_setting():
    db = farm()
    db[:, 65, 10:22, 10:22] -= 10
    kept, news = recurring.kept_and_ignored(db)[:, :, 10:22, 10:22]
    assert kept[65].mean() > 0.9 and kept.sum(0).mean() > 6
    assert (news[65] & news[66]).mean() > 0.9 and news.sum(0).mean() < 2.1


def test_adjacent_pixels_settle_borderline_news():
    news, aside = np.zeros((2, 20, 3, 16), np.float32)
    confidence = np.full((3, 16), 0.5, np.float32)
    # A sure dip, beside one a date later, a rise at that date, and a dip out of reach.
    news[5:7, 1, 1], confidence[1, 1] = (-9, 9), 0.9999
    aside[6:8, 1, 2] = aside[5:7, 1, 3] = -6, 6
    aside[3, 0, 0] = aside[4, 0, 1] = 6
    # Doubtful news where others set the same aside, where they did not, and sure news.
    news[10, 1, [6, 10, 14]], confidence[1, [6, 10, 14]] = -4, (0.995, 0.995, 0.9999)
    aside[10, 0, [5, 6, 13, 14]] = aside[15, 0, 9:12] = -4
    everything = news + aside
    agreement.settle(news, aside, confidence, 0.01)
    assert np.argwhere(news.any(0)).tolist() == [[1, 1], [1, 2], [1, 10], [1, 14]]
    np.testing.assert_array_equal(news[6:8, 1, 2], [-6, 6])
    np.testing.assert_array_equal(news + aside, everything)
    np.testing.assert_array_equal(confidence >= np.float32(0.99), news.any(0))


def test_news_does_not_depend_on_the_blocks(countryside):
    detector, db = (
        replace(countryside[0], recurring="ignore"),
        countryside[1][..., :60, :100].copy(),
    )
    db[:, 65, 20:45, 30:70] -= np.linspace(3, 10, 40)
    whole, margin = detector.detect(db), detector.margin
    for left in range(30, 70, 10):
        part = detector.detect(db[..., left - margin : left + 10 + margin].copy())
        np.testing.assert_array_equal(
            part.steps[..., margin:-margin], whole.steps[..., left:][..., :10]
        )


@pytest.mark.parametrize(
    ("starts", "is_news"),
    [([45], True), ([45, 75], True), ([45, 75, 105], False), ([15, 45], False), ([15], True)],
)
def test_a_dip_is_news_after_a_quiet_year_unless_it_becomes_a_habit(starts, is_news):
    db = unchanged(4.4, 122, 48, 2)
    for start in starts:
        db[:, start : start + 4][FIELD] -= 5
    found = flags(IGNORE, db)[:, 10:22, 10:22]
    assert found[starts[0]].mean() == pytest.approx(int(is_news), abs=0.1)
    assert found[starts[0] + 10 :].any(0).mean() < 0.1


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("side", [1, 3])
def test_a_tiny_stack(side, channels):
    db = unchanged(20, 122, side, channels) + seasons()
    assert flags(Detect(), db).any(0).all() and not flags(IGNORE, db).any()
    db[:, 80:] += 10
    assert (flags(IGNORE, db).argmax(0) == 80).all()


def test_one_year_of_rice():
    db, onsets = recurring.rice(20)
    kept, news = recurring.kept_and_ignored(db)
    assert kept.any(0)[onsets == -1].mean() > 0.5
    assert news.any(0)[onsets == -1].mean() < 0.1
    assert recurring.is_dated(news, onsets)[onsets >= 0].mean() > 0.95


@pytest.mark.parametrize(
    ("count", "words"), [(3, "only 24 days"), (20, "only 228 days"), (45, "two years"), (70, "")]
)
def test_a_short_series_says_what_it_cannot_know(caplog, count, words):
    db = unchanged(50, count, 20)[0]
    db[count - 1 :, :4, :4] += 15
    with caplog.at_level(logging.WARNING, "sarchange"):
        layers = sarchange.find_changes(db, dates(count), units="dB", recurring="ignore")
    assert words in caplog.text and bool(words) == ("span" in caplog.text)
    assert (layers["COUNT"] + layers["SET_ASIDE"])[:4, :4].all()
    assert layers["COUNT"][:4, :4].all() or count == 3


def test_a_record_without_the_year_gets_it():
    db = farm(32)
    now = fitted(IGNORE, db)
    older = replace(now, learned={k: v for k, v in now.learned.items() if k != "year"})
    assert fitted(older, db).learned == now.learned and now.learned["year"] == 31


def test_an_unknown_choice_is_refused():
    with pytest.raises(UserError, match=r"'drop' .* keep, ignore"):
        Detect(recurring="drop")


@pytest.mark.parametrize("rho", [0, 0.7])
def test_significance_holds_its_rate_within_a_factor_of_two_under_autocorrelation(rho):
    noise = np.random.default_rng(0).standard_normal((140, 4000))
    for day in range(1, len(noise)):
        noise[day] += rho * noise[day - 1]
    sums, pixels = shifts.Statistics(noise[20:].astype(np.float32)), np.arange(4000)
    for interval in ((50, 53, 120), (80, 120, 120), (60, 70, 70)):
        tested = shifts.Intervals(pixels, *(np.full(4000, at) for at in interval))
        for z in sums.significance(tested):
            assert 0.05 / 2 < np.mean(z > 1.96) < 0.05 * 2, interval


def test_real_unchanged_sites(data):
    flagged, dated = recurring.site_scores(data / "opera-sites")
    assert flagged[:, 0].sum() >= 10 and flagged[:, 1].sum() <= 1
    assert dated[..., 1].mean() >= 0.8


def test_real_clearings_that_recover_and_dip_again(data):
    dated, others = cases.forest_scores(IGNORE, data / "myanmar-forest", ["VV", "VH"])
    assert dated >= 0.55 and others <= 0.02
