import threading
from collections import Counter

import numpy as np
import pytest
from scipy import ndimage

from sarchange.core.base.errors import Cancelled
from sarchange.core.base.run import THREAD_BYTES, Run, checkpoint
from sarchange.core.base.window import Window
from sarchange.core.engine.blocks import map_blocks, map_squares, write_blocks
from sarchange.core.engine.plan import plan_blocks
from sarchange.core.engine.sampling import MAX_SAMPLE_VALUES, sample_patches
from sarchange.core.engine.threads import supervised
from sarchange.core.io import raster
from sarchange.core.io.geotiff import RasterSpec
from sarchange.core.io.grid import Grid
from sarchange.core.io.source import Layout
from support.rasters import read, speckled, write


class Counted:
    """An array that counts how often each of its tiles would be decoded."""

    def __init__(self, values, tile, origin=(0, 0)):
        self.values, self.decodes = values, Counter()
        self.grid = Grid(values.shape[2], values.shape[1])
        self.layout = Layout(tuple((n,) for n in range(len(values))), tile, origin)
        self._lock = threading.Lock()

    def read(self, window, layers=None):
        layers = range(len(self.values)) if layers is None else layers
        rows, columns = (
            range((start + shift) // tile, (start + shift + size - 1) // tile + 1)
            for start, size, tile, shift in zip(
                window[:2], window[2:], self.layout.tile, self.layout.origin
            )
        )
        with self._lock:
            self.decodes.update((n, r, c) for n in layers for r in rows for c in columns)
        return self.values[window.within(self.grid.window)][list(layers)]


def brightest(block):
    values = ndimage.maximum_filter(np.nan_to_num(block.values, nan=-99), (1, 5, 5))
    return {"OUTPUT": block.crop(values), "pixels": np.prod(block.window[2:])}


@pytest.mark.parametrize("origin", [(0, 0), (37, 5)])
@pytest.mark.parametrize("tile", [(1, 700), (17, 700), (64, 64), (512, 512), (600, 700)])
def test_margins_are_seamless_and_each_tile_is_decoded_about_once(tmp_path, tile, origin):
    source = Counted(speckled((6, 600, 700)), tile, origin)
    specs, path = {"OUTPUT": RasterSpec("float32", np.nan, "abcdef")}, tmp_path / "out.tif"
    run = Run(threads=3, memory=8)
    totals = write_blocks(source, brightest, specs, {"OUTPUT": path}, run, margin=2)
    np.testing.assert_array_equal(read(path), ndimage.maximum_filter(source.values, (1, 5, 5)))
    assert totals == {"pixels": 600 * 700}
    assert sum(source.decodes.values()) <= 1.3 * len(source.decodes)


@pytest.mark.parametrize("tile", [(1, 700), (256, 256), (600, 700)])
def test_given_squares_keep_their_size_and_each_tile_is_decoded_about_once(tile):
    source = Counted(speckled((6, 600, 700)), tile)
    squares = set(source.grid.window.split((128, 128))) - {Window(128, 128, 128, 128)}

    def function_for(square):
        return lambda block: (square, block.crop(block.values))

    found = dict(map_squares(source, squares, function_for, Run(memory=8), margin=16))
    assert found.keys() == squares
    for square, values in found.items():
        np.testing.assert_array_equal(values, source.values[square.within(source.grid.window)])
    assert sum(source.decodes.values()) <= 1.3 * len(source.decodes)


@pytest.mark.parametrize(("reach", "goes_far"), [(40, False), (300, True)])
def test_a_look_around_a_block_decodes_nothing_again_unless_it_goes_far(reach, goes_far):
    source = Counted(speckled((6, 600, 700)), (256, 256))

    def look(block):
        window = block.window.grown(reach).overlap(source.grid.window)
        expected = source.values[window.within(source.grid.window)][[4, 1, 2]]
        return np.array_equal(block.source.read(window, [4, 1, 2]), expected)

    assert list(map_blocks(source, look, Run(threads=1), margin=2)) == [True] * 9
    assert (max(source.decodes.values()) > 1) == goes_far


@pytest.mark.parametrize("tile", [(1, 25_000), (256, 256), (512, 512), (17_000, 25_000)])
@pytest.mark.parametrize("threads", [1, 64])
def test_the_blocks_of_a_whole_frame_fit_the_memory_and_cover_it(tile, threads):
    layout, per_pixel = Layout.of_file(400, False, tile), 400 * 16
    plan = plan_blocks(Grid(25_000, 17_000), layout, per_pixel, 2, Run(threads))
    sizes = [(window.height + 4) * (window.width + 4) for window in plan.windows]
    assert max(sizes) * per_pixel * plan.threads <= 512 * 2**20
    assert sum(window.height * window.width for window in plan.windows) == 25_000 * 17_000


@pytest.mark.parametrize("memory", [64, 512, 4096])
@pytest.mark.parametrize(("layers", "interleaved"), [(100, False), (100, True), (1900, False)])
def test_threads_and_their_blocks_together_follow_the_memory(memory, layers, interleaved):
    layout, per_pixel = Layout.of_file(layers, interleaved, (128, 128)), layers * 16
    plan = plan_blocks(Grid(3000, 3000), layout, per_pixel, 1, Run(256, memory))
    block = max((window.height + 2) * (window.width + 2) for window in plan.windows) * per_pixel
    decoded = 3 * 128 * 128 * 4 * (layers if interleaved else 1)
    assert plan.threads * (block + decoded + THREAD_BYTES) <= max(memory, 80) * 2**20
    assert plan.threads >= memory // 256


def test_the_sample_of_a_long_series_is_no_larger_than_that_of_a_shorter_one():
    sizes = {}
    for layers in (600, 4000):
        source = Counted(np.ones((layers, 1, 1), np.float32), (100, 100))
        source.values = np.broadcast_to(source.values, (layers, 100, 100))
        source.grid = Grid(100, 100)
        sample = sample_patches(source, Run())
        assert len(sample.windows) == 9
        sizes[layers] = sample.values.size
    assert sizes[600] == 600 * 9 * 32 * 32
    assert 0.8 * sizes[600] < sizes[4000] <= MAX_SAMPLE_VALUES


@pytest.mark.parametrize("interleave", ["BAND", "PIXEL"])
@pytest.mark.parametrize("tiles", [(), ("TILED=YES", "BLOCKXSIZE=32", "BLOCKYSIZE=16")])
@pytest.mark.parametrize("cached", [1, 9000, 10**5])
def test_a_window_that_is_read_in_parts_is_whole(tmp_path, monkeypatch, interleave, tiles, cached):
    monkeypatch.setattr(raster, "_CACHED_BYTES", cached)
    monkeypatch.setattr(raster, "LARGE_TILE_BYTES", cached)
    values = speckled((7, 90, 110))
    path = write(tmp_path / "a.tif", values, options=(f"INTERLEAVE={interleave}", *tiles))
    found = raster.Raster.open(path).read(Window(5, 31, 80, 70), [6, 0, 3, 4, 5])
    np.testing.assert_array_equal(found, values[[6, 0, 3, 4, 5], 5:85, 31:101])


def test_progress_rises_to_one():
    seen = []
    source = Counted(speckled((1, 64, 64)), (16, 16))
    list(map_blocks(source, lambda _: None, Run(block_size=16, progress=seen.append)))
    assert seen == [number / 16 for number in range(1, 17)]


def test_cancel_does_not_wait_for_a_block_and_stops_it_at_its_next_checkpoint():
    started, released, stopped = threading.Event(), threading.Event(), threading.Event()

    def stuck(_):
        started.set()
        released.wait(60)
        try:
            checkpoint()
        except Cancelled:
            stopped.set()

    with pytest.raises(Cancelled):
        list(map_blocks(Counted(speckled((1, 9, 9)), (9, 9)), stuck, Run(cancelled=started.is_set)))
    assert not stopped.is_set()
    released.set()
    assert stopped.wait(60)


def test_cancel_does_not_wait_for_work_that_cannot_check():
    started, released, stopped = threading.Event(), threading.Event(), threading.Event()

    def stuck(run):
        started.set()
        released.wait(60)
        try:
            run.log("nobody is listening")
            run.commit()
        except Cancelled:
            stopped.set()

    with pytest.raises(Cancelled):
        supervised(stuck, Run(cancelled=started.is_set))
    assert not stopped.is_set()
    released.set()
    assert stopped.wait(60)


def test_supervised_work_reports_on_the_callers_thread_and_finishes_once_committed():
    heard = []

    def work(run):
        run.commit()
        run.log("a")
        run.part(0.5, 1).progress(0.5)
        run.check()
        return threading.current_thread()

    def listen(value):
        heard.append((value, threading.current_thread()))

    worker = supervised(work, Run(log=listen, progress=listen, cancelled=lambda: bool(heard)))
    assert heard == [("a", threading.current_thread()), (0.75, threading.current_thread())]
    assert worker is not threading.current_thread()


def test_the_sample_finds_a_narrow_swath():
    values = np.full((2, 900, 900), np.nan, np.float32)
    values[:, :, 40:60] = 1
    sample = sample_patches(Counted(values, (1, 900)), Run())
    assert len(sample.windows) >= 5
    assert np.isfinite(sample.values).any((0, 2, 3)).all()


def test_the_sample_covers_the_whole_length_of_a_swath():
    values = np.full((2, 1800, 900), np.nan, np.float32)
    values[:, :, 200:360] = 1
    rows = [window.row for window in sample_patches(Counted(values, (1, 900)), Run()).windows]
    assert np.histogram(rows, 3, (0, 1800))[0].tolist() == [3, 3, 3]


@pytest.mark.parametrize("tile", [(1, 1500), (256, 256)])
def test_the_sample_finds_islands_that_every_lattice_misses(tile):
    values = np.full((8, 1500, 1500), np.nan, np.float32)
    values[:, 100:110, 100:110] = values[:, -3:, -3:] = 1
    sample = sample_patches(Counted(values, tile), Run())
    assert np.isfinite(sample.values).sum() >= 8 * 109
    assert {window.row > 750 for window in sample.windows} == {False, True}
