"""YUV4MPEG2, from files and through pipes."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.support import HALM, SAMPLES, halm, refusal, report, sample
from tests.systems import needs_posix

SCENE = sample("camera")[60:124, 80:160] * 200 + 25
OTHER_SCENE = sample("astronaut")[:64, :80, 1] * 200 + 25
PIPELINE = "ffmpeg -i in.mp4 -f yuv4mpegpipe - | halm denoise - - --stack time | ffmpeg -i - out.mp4"
STEPS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4)}


def with_noise(clean, deviations=10, bits=8, seed=0):
    noise = np.reshape(deviations, (-1, 1, 1)) * np.random.default_rng(seed).standard_normal(np.shape(clean))
    return np.rint((clean + noise).clip(0, 255) * 2 ** (bits - 8)).astype("u1" if bits == 8 else "<u2")


def video(*planes, tags="Cmono", line=b"FRAME\n"):
    """Each of the planes is (frames, rows, columns)."""
    rows, columns = planes[0].shape[1:]
    header = f"YUV4MPEG2 W{columns} H{rows} F30000:1001 A4:3 {tags} XCOLORRANGE=FULL\n".encode()
    return header + b"".join(line + b"".join(own.tobytes() for own in frame) for frame in zip(*planes, strict=True))


def planes_in(data, *like, line=b"FRAME\n"):
    rows = np.frombuffer(data[data.index(b"\n") + 1 :], np.uint8).reshape(len(like[0]), -1)
    assert all(row[: len(line)].tobytes() == line for row in rows)
    parts = np.split(rows[:, len(line) :], np.cumsum([own[0].nbytes for own in like])[:-1], axis=1)
    return [part.copy().view(own.dtype).reshape(own.shape) for part, own in zip(parts, like, strict=True)]


def piped(data, *options, code=0):
    return halm("denoise", "-", "-", *options, input=data, text=False, code=code)


def errors_of(clean, deviations):
    noisy = with_noise(clean, deviations)
    done = piped(video(noisy), "--stack", "time")
    return planes_in(done.stdout, noisy)[0] - clean, done.stderr.decode()


def rms(errors):
    return np.sqrt(np.mean(np.square(errors), axis=(-2, -1)))


def in_colour(sampling="420", bits=8, frames=6):
    down, across = STEPS.get(sampling, (1, 1))
    luminance, colour = SCENE[:63, :79], OTHER_SCENE[:63:down, :79:across] / 4 + 100
    clean = [luminance] if sampling == "mono" else [luminance, colour, 255 - colour]
    return clean, [with_noise([own] * frames, 10, bits, seed) for seed, own in enumerate(clean)]


@pytest.mark.parametrize(
    ("sampling", "bits", "tag"),
    [
        ("420", 8, "C420jpeg"),
        ("420", 8, "Ip"),
        ("420", 10, "C420p10"),
        ("422", 8, "C422"),
        ("422", 12, "C422p12"),
        ("444", 16, "C444p16"),
        ("411", 8, "C411"),
        ("mono", 9, "Cmono9"),
        ("mono", 16, "Cmono16"),
    ],
)
def test_every_plane_is_denoised_and_the_headers_are_kept(sampling, bits, tag):
    clean, noisy = in_colour(sampling, bits)
    given = video(*noisy, tags=tag, line=b"FRAME Xown\n")
    result = piped(given, "--stack", "time").stdout
    assert result.partition(b"\n")[0] == given.partition(b"\n")[0]
    for found, truth in zip(planes_in(result, *noisy, line=b"FRAME Xown\n"), clean, strict=True):
        assert rms(found / 2 ** (bits - 8) - truth).max() < 5


@pytest.mark.parametrize("frames", [1, 2, 24, 25, 32, 33, 57])
@pytest.mark.parametrize("stack", ["planes", "time"])
def test_every_frame_comes_back_once_and_in_order(frames, stack):
    numbered = np.arange(frames, dtype=np.uint8)[:, None, None] + np.zeros((3, 5), np.uint8)
    assert piped(video(numbered), "--stack", stack, "--a", 0, "--b", 0).stdout == video(numbered)


def test_a_file_a_pipe_and_a_batch_give_the_same(here):
    given = video(*in_colour(frames=34)[1], tags="C420")
    Path("in.y4m").write_bytes(given)
    found = report("denoise", "in.y4m", "out.y4m", "--stack", "time")
    halm("batch", "in.y4m", "--out-dir", "batch", "--stack", "time")
    assert Path("out.y4m").read_bytes() == Path("batch/in.y4m").read_bytes() == piped(given, "--stack", "time").stdout
    assert found["parameters"]["sigma"] == pytest.approx(10 / 255, rel=0.15)


def test_grain_is_kept_in_the_luminance_alone():
    _, noisy = in_colour()
    smooth, grainy = (planes_in(piped(video(*noisy, tags="C420"), "--grain", x).stdout, *noisy) for x in (0, 0.5))
    assert np.abs(grainy[0] - (smooth[0] / 2 + noisy[0] / 2)).max() <= 1
    assert np.array_equal(grainy[1:], smooth[1:])


def test_a_still_scene_does_not_flicker_where_pieces_meet():
    errors, _ = errors_of(np.array([SCENE] * 60), 10)
    steps = rms(np.diff(errors, axis=0))[4:-4]
    assert steps.max() < 1.4 * np.median(steps)
    assert rms(errors).max() < 3.5


def test_a_change_of_noise_is_followed_from_its_first_frame():
    errors, _ = errors_of(np.array([SCENE] * 72), [4] * 36 + [20] * 36)
    for own in (rms(errors)[:36], rms(errors)[36:]):
        assert own.max() < 1.2 * np.median(own)
    assert rms(errors).max() < 6.5


def test_a_cut_leaves_no_ghost_and_a_note_says_which_frames_were_clean():
    errors, told = errors_of(np.array([SCENE * 0 + 16] * 30 + [SCENE] * 11 + [OTHER_SCENE] * 11), [0] * 30 + [10] * 22)
    assert not errors[:30].any()
    assert rms(errors).max() < 4.5
    assert "in 30 of 52 frames, first at frame 1: hardly any noise was found" in told


def test_output_starts_before_the_input_ends():
    given = video(with_noise([SCENE] * 32))
    command = [HALM, "denoise", "-", "-", "--stack", "time", "--quiet"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdin.write(given)
        process.stdin.flush()
        first = process.stdout.read(24 * SCENE.size)
        watchdog.cancel()
        process.stdin.close()
        assert len(first) == 24 * SCENE.size
        assert len(first + process.stdout.read()) == len(given)
    assert process.returncode == 0


@needs_posix("os.wait4")
def test_a_clip_ten_times_as_long_needs_no_more_memory(here):
    def peak(frames):
        Path("in.y4m").write_bytes(video(np.zeros((frames, 256, 256), np.uint8)))
        program = "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)"
        command = [HALM, "denoise", "in.y4m", os.devnull, "--format", "y4m", "--a", "0", "--b", "0", "--quiet"]
        return int(subprocess.run([sys.executable, "-c", program, *command], capture_output=True, check=True).stdout)

    assert peak(600) < 1.1 * peak(60)


@pytest.mark.parametrize("lost", [1, SCENE.size, SCENE.size + 3])
def test_a_stream_that_is_cut_short_gives_its_whole_frames_and_one_line(lost, here):
    given = video(with_noise([SCENE] * 5))
    done = piped(given[:-lost], code=1)
    assert len(done.stdout) == len(given) - SCENE.size - 6
    assert done.stderr.decode().splitlines() == ["Error: standard input is truncated: it ends before its picture does."]
    Path("in.y4m").write_bytes(given[:-lost])
    assert "truncated" in refusal("denoise", "in.y4m", "out.y4m", code=1)


def test_a_reader_that_closes_the_pipe_gives_one_line(here):
    Path("in.y4m").write_bytes(video(with_noise([SCENE] * 60)))
    with subprocess.Popen([HALM, "denoise", "in.y4m", "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(100)
        process.stdout.close()
        (line,) = process.stderr.read().decode().splitlines()
    assert process.returncode == 1
    assert "standard output took only a part of the video" in line


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"YUV4MPEG2 W4 H4", "truncated"),
        (b"YUV4MPEG2 W4 H4\n", "truncated"),
        (b"YUV4MPEG2 W4\nFRAME\n", "has no pixels"),
        (b"YUV4MPEG2 W99999 H99999\nFRAME\n", "--max-pixels"),
        (b"YUV4MPEG2 W4 H4 C444alpha\nFRAME\n", "-pix_fmt"),
        (b"YUV4MPEG2 W2 H2 Cmono\nFRAME\nabcdYUV4MPEG2 W2 H2\n", "joins several clips"),
        (b"YUV4MPEG2 W2 H1 Cmono10\nFRAME\nabcd", "above 1023"),
        (b"\0\0\0\x20ftypisom\0\0\2\0isomiso2avc1mp41", PIPELINE),
        (b"\x1a\x45\xdf\xa3\xa3\x42\x86\x81", PIPELINE),
        (b"RIFF\0\0\0\0AVI LIST", PIPELINE),
    ],
)
def test_what_cannot_be_read_is_refused(content, cause, here):
    Path("in").write_bytes(content)
    assert cause in refusal("denoise", "in", "out.y4m", code=1)


def test_what_cannot_be_written_is_refused(here):
    Path("in.y4m").write_bytes(video(*in_colour()[1], tags="C420"))
    assert PIPELINE in refusal("denoise", "in.y4m", "out.mp4", code=1)
    assert "Write .y4m" in refusal("denoise", "in.y4m", "out.tif", code=1)
    assert "--dtype" in refusal("denoise", "in.y4m", "out.y4m", "--dtype", "uint16", code=1)
    assert "ffmpeg" in refusal("denoise", SAMPLES / "ball_noisy.png", "out.y4m", code=1)


def test_the_other_commands_and_options_take_a_video_as_a_stack(here):
    Path("clean.y4m").write_bytes(video(with_noise([SCENE] * 6, 0), tags="Cmono It"))
    halm("noise", "clean.y4m", "noisy.y4m", "--sigma", 0.04)
    found = report("denoise", "noisy.y4m", "out.y4m", "--stack", "time", "--reference", "clean.y4m")
    assert found["psnr"] == report("compare", "clean.y4m", "out.y4m")["images"][0]["psnr"] > found["input_psnr"] + 8
    assert "interlaced" in found["notes"][0]
    halm("denoise", "noisy.y4m", "out.tif", "--stack", "time")
    stack = tifffile.imread("out.tif")
    assert np.array_equal(stack, planes_in(Path("out.y4m").read_bytes(), stack)[0])


@pytest.mark.parametrize("color", ["joint", "spectral"])
def test_a_batch_passes_over_a_colour_option_that_does_not_suit_a_video(color, here):
    Path("in.y4m").write_bytes(given := video(with_noise([SCENE] * 2)))
    halm("batch", "in.y4m", "--out-dir", "out", "--color", color)
    assert Path("out/in.y4m").read_bytes() == piped(given, "--color", "separate").stdout
