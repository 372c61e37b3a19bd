import struct
import subprocess
import sys

import numpy as np
import pytest
from lidar.read_helpers import CUBE, TICK, assert_is_the_scan, make_cube

from proxicbo_core import InputError, PluginError
from proxicbo_lidar._files.readers import ptu_image, read_photons, read_trace

ptufile = pytest.importorskip("ptufile")

SPECIAL, OVERFLOW = 1 << 31, 0x7F << 25


def write_image(path, stack):
    """``stack`` is over (frame, row, col, channel, bin)."""
    ptufile.imwrite(path, stack, 100e-9, float(np.float32(8e-12)), pixel_time=100e-6)
    return path


def write_point(path, record_type, records, **more):
    """ptufile writes only images."""
    t3 = record_type.name.endswith("T3")
    tags = {
        "Measurement_Mode": 3 if t3 else 2,
        "Measurement_SubMode": 0,
        "MeasDesc_GlobalResolution": 100e-9 if t3 else 4e-12,
        "MeasDesc_Resolution": 8e-12,
        "TTResult_NumberOfRecords": len(records),
        "TTResultFormat_TTTRRecType": int(record_type),
        "TTResultFormat_BitsPerRecord": 32,
    }
    header = b"PQTTTR\0\0" + b"1.0.00\0\0"
    for name, value in (tags | more).items():
        code, form = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        header += struct.pack(f"<32siI{form}", name.encode(), -1, code, value)
    header += struct.pack("<32siIq", b"Header_End", -1, 0xFFFF0008, 0)
    path.write_bytes(header + np.array(records, "<u4").tobytes())
    return path


def test_an_image_sums_its_frames_block_by_block(tmp_path, monkeypatch):
    monkeypatch.setattr(ptu_image, "_RECORDS_AT_ONCE", 40)
    frames = np.stack([CUBE, make_cube(1)])
    photons = read_photons(write_image(tmp_path / "a.ptu", frames[:, :, :, None]))
    assert_is_the_scan(photons, cube=frames.sum(axis=0))
    assert (photons.bin_width, photons.period, photons.pulses) == (TICK, 100, 2000)


def test_channels_keep_their_numbers(tmp_path):
    path = write_image(tmp_path / "a.ptu", np.stack([0 * CUBE, make_cube(1), CUBE], axis=2)[None])
    with pytest.raises(InputError, match=r"1, 2.*--channel"):
        read_photons(path)
    assert_is_the_scan(read_photons(path, channel=2))
    with pytest.raises(InputError, match=r"states 0\.008 ns"):
        read_photons(path, channel=2, bin_width=0.004)


def test_t3_point(tmp_path):
    records = [4000 << 10 | 5, OVERFLOW | 3, SPECIAL | 1 << 25 | 6, 4010 << 10 | 7]
    point = read_trace(write_point(tmp_path / "a.ptu", ptufile.PtuRecordType.GenericT3, records))
    assert point.times.tolist() == pytest.approx([32, 32.08])
    assert point.sent.tolist() == [500, (3 * 1024 + 7) * 100]
    assert (point.period, point.pulses) == (100, 3 * 1024 + 8)
    assert point.window == pytest.approx((-0.004, 99.996))


@pytest.mark.parametrize(("period", "end"), [(1000, 600 + 2**15 * TICK), (700, 700)])
def test_the_acquisition_offset_moves_times_and_window(tmp_path, period, end):
    tags = {"MeasDesc_Offset": 600, "MeasDesc_GlobalResolution": period * 1e-9}
    path = write_point(tmp_path / "a.ptu", ptufile.PtuRecordType.GenericT3, [5000 << 10], **tags)
    point = read_trace(path)
    assert (*point.times, point.period) == pytest.approx((640, period))
    assert point.window == pytest.approx((600 - TICK / 2, end - TICK / 2))


def test_t2_has_no_acquisition_offset(tmp_path):
    records, kind = [100, 1 << 28 | 8439, 25_100], ptufile.PtuRecordType.PicoHarpT2
    trace = read_trace(write_point(tmp_path / "a.ptu", kind, records, MeasDesc_Offset=60))
    assert trace.detections.tolist() == [8339]


def test_t2_tells_the_sync_input_from_input_zero(tmp_path):
    hours = [OVERFLOW | (2**25 - 1)] * 3
    records = [*hours, SPECIAL | 100, 8439, SPECIAL | 2 << 25 | 9000, SPECIAL | 25_100, 33_441]
    path = write_point(tmp_path / "a.ptu", ptufile.PtuRecordType.HydraHarp2T2, records)
    trace = read_trace(path)
    assert (trace.detections.tolist(), trace.pulses.tolist()) == ([8339, 33_341], [0, 25_000])
    assert (trace.bin_width, trace.duration) == (0.004, 200)
    assert read_photons(path).times.tolist() == pytest.approx([33.356, 33.364])


def test_t2_with_the_pulses_on_an_ordinary_input(tmp_path):
    records = [2 << 25 | 100, 1 << 25 | 8439, 2 << 25 | 25_100]
    path = write_point(tmp_path / "a.ptu", ptufile.PtuRecordType.GenericT2, records)
    with pytest.raises(InputError, match="--sync-channel"):
        read_trace(path)
    assert read_trace(path, sync_channel=2).detections.tolist() == [8339]
    assert read_trace(path, channel=1, period=100).detections.tolist() == [8439]


def test_picoharp_t2_has_its_sync_on_channel_zero(tmp_path):
    records = [100, 1 << 28 | 8439, 25_100]
    trace = read_trace(write_point(tmp_path / "a.ptu", ptufile.PtuRecordType.PicoHarpT2, records))
    assert (trace.detections.tolist(), trace.pulses.tolist()) == ([8339], [0, 25_000])


@pytest.mark.parametrize("keep", [4, 200, -8])
def test_truncation(tmp_path, keep):
    path = write_image(tmp_path / "a.ptu", CUBE)
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(InputError, match="truncated"):
        read_photons(path)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = write_image(tmp_path / "a.ptu", CUBE)
    monkeypatch.setitem(sys.modules, "ptufile", None)
    with pytest.raises(PluginError, match=r"proxicbo-lidar\[ptu\]"):
        read_photons(path)


START, STOP, FRAME = (SPECIAL | marker << 25 for marker in (1, 2, 4))


def write_scan(path, frames, dwell=12.5, stops=True, marks=True, place=None, **tags):
    """4 x 40 pixels. ``frames`` counts each one's lines; a photon's bin is its row and column."""
    events, now = [], 7
    for lines in frames:
        for row in range(lines):
            events.append((now, START))
            for col in range(40):
                share = (place or (lambda _, share: share))(row, (col + 0.5) / 40)
                events.append((now + int(share * 40 * dwell), (40 * (row % 4) + col) << 10))
            now += round(40 * dwell)
            events += [(now, STOP)] * stops + [(now + 3, 999 << 10)]
            now += 30
        events += [(now - 5, FRAME)] * marks
    records, overflows = [], 0
    for time, bits in sorted(events):
        if time // 1024 > overflows:
            records.append(OVERFLOW | time // 1024 - overflows)
            overflows = time // 1024
        records.append(bits | time % 1024)
    tags |= {"Measurement_SubMode": 3, "ImgHdr_Dimensions": 3, "ImgHdr_PixX": 40, "ImgHdr_PixY": 4}
    tags |= {"ImgHdr_LineStart": 1, "ImgHdr_LineStop": 2, "ImgHdr_Frame": 3}
    tags["ImgHdr_TimePerPixel"] = dwell * 1e-4
    return write_point(path, ptufile.PtuRecordType.GenericT3, records, **tags)


def assert_each_pixel_has_its_bin(photons, frames):
    assert np.rint(photons.times / TICK).tolist() == photons.pixel.tolist() == list(range(160))
    assert (photons.counts == frames).all()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("stops", "marks"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("dwell", [3.4, 12.5])
def test_photons_are_placed_by_the_markers(tmp_path, dwell, stops, marks):
    photons = read_photons(write_scan(tmp_path / "a.ptu", [4, 4, 4], dwell, stops, marks))
    assert_each_pixel_has_its_bin(photons, 3)
    assert photons.pulses == pytest.approx(3 * dwell)


@pytest.mark.parametrize(("frames", "marks"), [([2, 4, 4], True), ([4, 4, 2], False), ([10], True)])
def test_an_incomplete_frame_is_named_and_left_out(tmp_path, frames, marks):
    with pytest.warns(UserWarning, match=r"2 line\(s\) belong to an incomplete frame"):
        photons = read_photons(write_scan(tmp_path / "a.ptu", frames, marks=marks))
    assert_each_pixel_has_its_bin(photons, 2)


def test_an_image_has_the_acquisition_offset(tmp_path):
    photons = read_photons(write_scan(tmp_path / "a.ptu", [4], MeasDesc_Offset=60))
    assert photons.times == pytest.approx(60 + TICK * photons.pixel)
    assert photons.window == pytest.approx((59.996, 99.996))


def test_a_lone_incomplete_frame_is_kept(tmp_path):
    with pytest.warns(UserWarning, match="3 of 4 lines"):
        photons = read_photons(write_scan(tmp_path / "a.ptu", [3]))
    assert (photons.shape, photons.pixel.tolist()) == ((4, 40), list(range(120)))


def test_a_mirror_that_swings_both_ways(tmp_path):
    def place(row, share):
        share = 0.5 + np.arcsin(0.8 * (2 * share - 1)) / np.arcsin(0.8) / 2
        return 1 - share if row % 2 else share

    tags = {"ImgHdr_BiDirect": 1, "ImgHdr_SinCorrection": 80}
    path = write_scan(tmp_path / "a.ptu", [4], 100, place=place, **tags)
    assert_each_pixel_has_its_bin(read_photons(path), 1)
    theirs = ptufile.imread(path, frame=-1, channel=0)[0, :, :, 0]
    assert theirs.argmax(axis=2).ravel().tolist() == list(range(160))


def test_a_real_file_prints_nothing(shared_data):
    script = "import sys, proxicbo_lidar as l; print(l.read_trace(sys.argv[1], channel=0).period)"
    command = [sys.executable, "-c", script, shared_data / "lidar" / "v20_t3.ptu"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (float(done.stdout), done.stderr) == (pytest.approx(200, rel=1e-4), "")


def test_an_image_keeps_its_frames_apart_if_asked(tmp_path):
    stack, rows = np.stack([CUBE, make_cube(1), make_cube(2)]), len(CUBE)
    photons = read_photons(write_image(tmp_path / "a.ptu", stack[:, :, :, None]), frames=True)
    assert (photons.frames, photons.pulses) == (3, 1000)
    for frame, cube in enumerate(stack):
        assert_is_the_scan(photons.rows(frame * rows, (frame + 1) * rows), cube=cube)


@pytest.mark.parametrize(("hertz", "step"), [(40_000_000, 6250), (10_000_000, 25_000)])
def test_the_pulses_that_a_sync_divider_skips_are_put_back(tmp_path, hertz, step):
    records = [SPECIAL | 100, 8439, SPECIAL | 25_100, SPECIAL | 50_100]
    tags = {"HWSync_Divider": 4, "TTResult_SyncRate": hertz}
    path = write_point(tmp_path / "a.ptu", ptufile.PtuRecordType.HydraHarp2T2, records, **tags)
    assert read_trace(path).pulses.tolist() == list(range(0, 75_000, step))
