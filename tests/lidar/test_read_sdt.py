"""SDT files, built here from the format's description."""

import io
import struct
import sys
import zipfile

import numpy as np
import pytest
from lidar.read_helpers import CUBE, TICK, assert_is_the_scan, make_cube

from proxicbo_core import InputError, PluginError
from proxicbo_lidar import read_photons, read_trace

sdt = pytest.importorskip("sdtfile.sdtfile")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CURVE, PAGE, IMAGE = 0x01, 0x11, 0x69
FLAGS = {None: 0, "zip": 0x1000, "short zip": 0x1000, "lz4": 0x4000}


def packed(data, pack, claimed):
    if pack == "lz4":
        return pytest.importorskip("imagecodecs").lz4f_encode(data)
    if pack:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data_block", data)
            archive.filelist[0].file_size = claimed or len(data)
        return buffer.getvalue()[: -1 if pack == "short zip" else None]
    return data


def write_sdt(path, blocks, pack=None, claimed=None, kind=CURVE, **settings):
    info = b"*IDENTIFICATION\r\n  ID : \x04SPC Setup & Data File\x04\r\n*END\r\n"
    measure, bins = np.zeros(1, sdt.record_dtype(sdt.MEASURE_INFO, 512)), blocks[0].shape[-1]
    measure["adc_re"], measure["tac_g"], measure["tac_r"] = bins, 4, 4 * bins * 8e-12
    if blocks[0].ndim == 3:
        measure["scan_y"], measure["scan_x"] = blocks[0].shape[:2]
    for name, value in settings.items():
        measure[name] = value
    head = np.zeros(1, sdt.FILE_HEADER)
    place = head.itemsize + len(info) + measure.itemsize
    fields = {"revision": 15, "header_valid": 0x5555, "info_offs": head.itemsize}
    fields |= {"info_length": len(info), "meas_desc_block_offs": head.itemsize + len(info)}
    fields |= {"no_of_meas_desc_blocks": 1, "meas_desc_block_length": measure.itemsize}
    fields |= {"data_block_offs": place, "no_of_data_blocks": len(blocks)}
    for name, value in fields.items():
        head[name] = value
    parts = [head.tobytes(), info, measure.tobytes()]
    for block in blocks:
        data = packed(block.astype("<u2").tobytes(), pack, claimed)
        length = (claimed if pack == "lz4" else None) or 2 * block.size
        start, place = place + 22, place + 22 + len(data)
        parts += [struct.pack("<2xIIHhII", start, place, kind | FLAGS[pack], 0, 0, length), data]
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("pack", FLAGS)
def test_blocks_are_channels(tmp_path, pack):
    path = write_sdt(tmp_path / "a.sdt", [make_cube(1), CUBE], pack)
    with pytest.raises(InputError, match="--channel"):
        read_photons(path)
    assert_is_the_scan(read_photons(path, channel=1))
    assert_is_the_scan(read_trace(write_sdt(path, [CUBE[0, 0]], pack)), cube=CUBE[:1, :1])
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="truncated"):
        read_photons(path)


@pytest.mark.parametrize("pack", ["zip", "lz4"])
def test_a_block_past_the_limit(tmp_path, pack):
    with pytest.raises(InputError, match="past the limit"):
        read_photons(write_sdt(tmp_path / "a.sdt", [CUBE], pack, claimed=2_100_000_000))


def test_a_block_that_unpacks_short(tmp_path):
    with pytest.raises(InputError, match="truncated"):
        read_photons(write_sdt(tmp_path / "a.sdt", [CUBE], "lz4", claimed=4 * CUBE.size))


@pytest.mark.parametrize("module", ["sdtfile", "imagecodecs"])
def test_the_missing_extra_is_named(tmp_path, monkeypatch, module):
    path = write_sdt(tmp_path / "a.sdt", [CUBE], "lz4")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(PluginError, match=r"proxicbo-lidar\[sdt\]"):
        read_photons(path)


def test_the_count_increment(tmp_path):
    stored, photons = 4 * CUBE, CUBE.copy()
    stored[0, 0, 7], photons[0, 0, 7] = 65535, 16383
    assert_is_the_scan(read_photons(write_sdt(tmp_path / "a.sdt", [stored], incr=4)), cube=photons)
    with pytest.warns(UserWarning, match="count increment of 4"):
        assert_is_the_scan(read_photons(write_sdt(tmp_path / "a.sdt", [CUBE], incr=4)))


@pytest.mark.parametrize(
    ("limits", "counted", "opened"),
    [
        ((15, 242), [500], (52, 963)),
        ((15, 242), [50, 970], (50, 970)),
        ((0, 255), [500], (0, 1023)),
        ((0, 0), [500], (0, 1023)),
    ],
)
def test_the_tac_limits_give_the_window(tmp_path, limits, counted, opened):
    curve, (low, high) = np.bincount(counted, minlength=1024), np.divide(limits, 2.55)
    point = read_trace(write_sdt(tmp_path / "a.sdt", [curve], tac_ll=low, tac_lh=high))
    assert point.window == pytest.approx(((opened[0] - 0.5) * TICK, (opened[1] + 0.5) * TICK))


def test_the_tac_limits_of_a_real_file(shared_data):
    point = read_trace(shared_data / "lidar" / "closed_bins.sdt", channel=1)
    assert np.divide(point.window, point.bin_width) == pytest.approx([143.5, 3951.5])


@pytest.mark.parametrize(("kind", "mode"), [(IMAGE, "image"), (PAGE, "scan")])
@pytest.mark.parametrize(("detectors", "room"), [(1, 1), (3, 3), (3, 4)])
@pytest.mark.parametrize("stored", [(10, 10), (16, 16), (10, 16), (16, 10), (10, 12)])
def test_padded_and_routed_images(tmp_path, kind, mode, detectors, room, stored):
    cubes = np.random.default_rng(0).poisson(0.2, (detectors, 10, 10, 16))
    block = np.zeros((room, *stored, 16))
    block[:detectors, :10, :10] = cubes
    sizes = {f"{mode}_{a}": n for a, n in {"x": 10, "y": 10, "rx": detectors, "ry": 1}.items()}
    path = write_sdt(tmp_path / "a.sdt", [block], kind=kind, **sizes)
    assert_is_the_scan(read_photons(path, channel=detectors - 1), cube=cubes[-1])


def test_the_sizes_of_another_mode_do_not_shape_a_block(tmp_path):
    path = write_sdt(
        tmp_path / "a.sdt", [CUBE], kind=IMAGE, image_y=3, image_x=4, scan_y=4, scan_x=3
    )
    assert_is_the_scan(read_photons(path))
    path = write_sdt(path, [CUBE[2]], kind=PAGE, scan_y=1, scan_x=3)
    assert_is_the_scan(read_photons(path, channel=3), cube=CUBE[2:, 3:])


def test_an_image_that_contradicts_its_size(tmp_path):
    path = write_sdt(tmp_path / "a.sdt", [CUBE[None]], kind=IMAGE, image_y=3, image_x=3)
    with pytest.warns(UserWarning, match="outside the stated image of 3 x 3"):
        assert_is_the_scan(read_photons(path), cube=CUBE[:, :3])
    path = write_sdt(path, [CUBE[None]], kind=IMAGE, image_y=5, image_x=5)
    with pytest.warns(UserWarning, match="12 curves do not fit its stated size of 5 x 5"):
        assert_is_the_scan(read_photons(path, channel=0), cube=CUBE[:1, :1])


@pytest.mark.parametrize(("zoom", "width", "skipped"), [(0x03, 1, 0), (0x10, 16, 0), (0x13, 16, 3)])
def test_the_zoom_spreads_a_sixteenth_of_the_range(tmp_path, zoom, width, skipped):
    curve = np.where(np.arange(256) == 100, 50, 0)
    point = read_trace(write_sdt(tmp_path / "a.sdt", [curve], adc_zoom=zoom))
    assert point.bin_width == pytest.approx(TICK / width)
    assert point.times == pytest.approx((256 * skipped + 100) * TICK / width)


def test_blocks_are_frames_if_asked(tmp_path):
    path = write_sdt(tmp_path / "a.sdt", [CUBE, make_cube(1)], kind=IMAGE)
    frames, rows = read_photons(path, frames=True), len(CUBE)
    assert (frames.frames, frames.shape) == (2, CUBE.shape[:2])
    assert_is_the_scan(frames.rows(rows, 2 * rows), cube=make_cube(1))
