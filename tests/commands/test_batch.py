import csv
import os
import shutil
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from halm_cli import HalmError
from halm_cli.commands.batch import cluster as cluster_module
from tests.files.science.dicom_files import write_dicom
from tests.files.support import assert_same, noise, pixels_of, round_trip
from tests.support import HALM, halm, nuclei, refusal, report, wait_until, without
from tests.systems import KILL, WINDOWS, native, stopped_afterwards

pytestmark = pytest.mark.usefixtures("pictures")


def place(*names, source="in.png"):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, name)


def tree(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_tree_is_kept_and_one_bad_file_does_not_stop_the_rest(jobs):
    place("src/a.png", "src/deep/er/b.PNG", "src/.hidden.png", "src/notes.txt")
    Path("src/bad.png").write_bytes(b"no picture")
    if not WINDOWS:  # There it takes a privilege.
        Path("src/loop").symlink_to(".")
    Image.open("in.png").save("src/c.gif")
    done = halm("batch", "src", "colour.png", "--out-dir", "out", "--jobs", jobs, code=1)
    assert tree("out") == ["a.png", "c.png", "colour.png", "deep/er/b.PNG"]
    assert done.stdout.startswith("4 done, 0 skipped, 1 failed")
    note, error = done.stderr.splitlines()
    assert note.endswith("1 .txt.")
    assert error.startswith(native("Error: src/bad.png is not an image"))
    halm("denoise", "colour.png", "alone.png")
    assert Path("out/colour.png").read_bytes() == Path("alone.png").read_bytes()


def test_an_output_folder_inside_the_input_is_not_read_and_existing_outputs_can_be_skipped():
    place("src/a.png")
    halm("batch", "src", "--out-dir", "src/out")
    place("src/b.png")
    Path("src/out/a.png").write_bytes(b"old")
    found = report("batch", "src", "--out-dir", "src/out", "--skip-existing")
    assert [row["status"] for row in found["files"]] == ["skipped", "done"]
    assert tree("src/out") == ["a.png", "b.png"]
    assert Path("src/out/a.png").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("one two --out-dir out", 2, "one/a.png and two/a.png would both be written to out/a.png"),
        ("two --out-dir out --format tiff", 2, "would both be written to out/a.tif"),
        ("one --out-dir one", 2, "--overwrite"),
        ("one --out-dir two --reference-dir two --overwrite", 2, "also read"),
        ("one --out-dir out --summary one/a.png", 2, "--summary"),
        ("one --out-dir out --jobs 2 --scheduler tcp://127.0.0.1:1", 2, "--jobs has no effect"),
        ("one --out-dir out --summary no/s.csv", 1, "no/s.csv"),
        ("one --out-dir out --quality 80", 2, "--quality"),
        ("one --out-dir in.png", 1, "cannot be made"),
        ("one --out-dir out --reference-dir no", 1, "not a folder"),
        ("empty --out-dir out", 1, "no images in empty"),
    ],
)
def test_a_batch_that_cannot_work_is_refused_whole(arguments, code, cause):
    place("one/a.png", "two/a.png", "two/a.jpg")
    Path("empty").mkdir()
    assert native(cause) in refusal("batch", *native(arguments).split(), code=code)


def test_the_summary_has_metrics_and_no_name_becomes_a_formula():
    names = ["=1+1.png", "+a.png", "-b.png", "@c.png"]
    names += ["e;=f,g.png"] if WINDOWS else ["\td.png", 'e;=f,"g".png']  # Windows allows no tab or quote in a name.
    place(*names, "lonely.png")
    place(*(f"truth/{name[:-3]}tif" for name in names), source="clean.png")
    halm(
        "batch",
        "--out-dir",
        "=out",
        "--reference-dir",
        "truth",
        "--summary",
        "s.csv",
        "--",
        *names,
        "lonely.png",
        code=1,
    )
    *rows, lonely = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert [row["input"] for row in rows] == [*(f"'{name}" for name in names[:-1]), names[-1]]
    assert all(row["output"].startswith("'=out") and float(row["psnr"]) > float(row["input_psnr"]) + 8 for row in rows)
    assert lonely["status"] == "failed"
    assert native("truth/lonely.png does not exist") in lonely["error"]


def test_the_summary_has_the_warnings_and_the_run_ends_with_the_files_to_look_at():
    place("src/a fine.png")
    place("src/b clean.png", source="clean.png")
    Image.fromarray(np.random.default_rng(0).poisson(0.05 + nuclei()).astype(np.uint8)).save("src/c counts.png")
    Path("src/d bad.png").write_bytes(b"no picture")
    done = halm("batch", "src", "--out-dir", "out", "--summary", "s.csv", "--jobs", 1, code=1)
    listed = ["  src/d bad.png: failed", "  src/c counts.png: 1 warning", "  src/b clean.png: nearly unchanged"]
    assert done.stdout.splitlines()[1:] == ["These files deserve a look:", *map(native, listed)]
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [row["warnings"] and f"Warning: {row['warnings']}\n" in done.stderr for row in rows] == ["", "", True, ""]
    assert float(rows[0]["put_back"]) == report("denoise", "in.png", "alone.png")["put_back"]
    assert halm("batch", "in.png", "--out-dir", "out").stdout.count("\n") == 1


def test_a_killed_process_costs_one_file():
    place(*(f"src/{k}.png" for k in range(6)), source="colour.png")
    command = [HALM, "batch", "src", "--out-dir", "out", "--jobs", "2", "--a", "0.01", "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        temporary = wait_until(lambda: list(Path().glob("out/.*.part")))[0]
        os.kill(int(temporary.name.split("-")[1]), KILL)
        assert "was killed" in process.stderr.read()
    assert process.returncode == 1
    assert [Path(name).suffix for name in tree("out")] == [".png"] * 5


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_an_interrupted_batch_writes_the_rows_that_it_has(jobs):
    place("a.png")
    np.save("b.npy", np.random.default_rng(0).random((400, 128, 128), np.float32))
    command = [HALM, "batch", "a.png", "b.npy", "--out-dir", "out", "--jobs", jobs, "--summary", "s.csv"]
    with stopped_afterwards([*command, "--a", "0.01", "--max-iter", "200"]) as process:
        assert b"a.png: stopped at the cap" in process.stderr.readline()
    assert [row["input"] for row in csv.DictReader(Path("s.csv").read_text().splitlines())] == ["a.png"]
    assert tree("out") == ["a.png"]


def test_a_lost_scheduler_ends_the_batch_without_a_traceback_and_keeps_the_summary():
    from distributed import LocalCluster

    place("src/a.png", "src/b.png", "out/a.png")
    command = [HALM, "batch", "src", "--out-dir", "out", "--skip-existing", "--summary", "s.csv", "--scheduler"]
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        process = subprocess.Popen([*command, cluster.scheduler_address], stderr=subprocess.PIPE, text=True)
        assert "has no workers" in process.stderr.readline()
    lines = process.communicate()[1].splitlines()
    assert process.returncode == 1
    assert {line.split(":")[0] for line in lines} == {"Error"}
    assert native('"src/a.png","out/a.png","skipped"') in Path("s.csv").read_text()


def test_a_cluster_writes_the_same_files_and_reports_under_the_real_names(cluster):
    place("src/a.png", "src/deep/b.png", "truth/a.png", "truth/deep/b.png", "truth/c.png")
    place("src/c.png", source="colour.png")
    flags = "batch", "src", "--reference-dir", "truth", "--out-dir"
    there, local = (
        report(*flags, "there", "--scheduler", cluster.scheduler_address, code=1),
        report(*flags, "local", code=1),
    )
    for key in ("input", "status", "error", "psnr"):
        assert [row.get(key) for row in there["files"]] == [row.get(key) for row in local["files"]]
    assert tree("there") == ["a.png", "deep/b.png"]
    assert Path("there/a.png").read_bytes() == Path("local/a.png").read_bytes()


def test_a_cluster_takes_the_channel_axis_of_a_spectral_tiff(cluster):
    tifffile.imwrite("bands.tif", noise((5, 32, 32)))
    flags = "--color", "spectral", "--channel-axis", 0
    halm("batch", "bands.tif", "--out-dir", "there", "--scheduler", cluster.scheduler_address, *flags)
    halm("denoise", "bands.tif", "alone.tif", *flags)
    assert Path("there/bands.tif").read_bytes() == Path("alone.tif").read_bytes()


def test_a_worker_that_dies_in_mid_batch_loses_no_file(cluster):
    names = [f"{k}.png" for k in range(8)]
    place(*(f"src/{name}" for name in names), source="colour.png")
    command = [HALM, "batch", "src", "--out-dir", "out", "--a", "0.01", "--scheduler", cluster.scheduler_address]
    with subprocess.Popen(command) as process:
        wait_until(lambda: list(Path().glob("out/*.png")))
        victim = wait_until(
            lambda: [n for n in cluster.workers.values() if cluster.scheduler.workers[n.worker_address].processing]
        )[0]
        os.kill(victim.pid, KILL)
    assert process.returncode == 0
    assert tree("out") == names
    assert len({Path("out", name).read_bytes() for name in names}) == 1


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(HalmError, match=f"No Dask scheduler answers at {address}"):
            list(cluster_module.on_cluster([], address, print))


def test_without_dask_the_message_says_how_to_install_it():
    done = without("distributed", "batch", "in.png", "--out-dir", "out", "--scheduler", "unused")
    assert done.returncode == 1
    assert 'pip install ".[dask]"' in done.stderr


def test_a_flag_for_some_kinds_of_file_does_not_fail_the_others():
    Image.open("colour.png").save("photo.jpg")
    flags = "--quality", 60, "--color", "joint"
    halm("batch", "in.png", "photo.jpg", "--out-dir", "out", *flags)
    halm("denoise", "photo.jpg", "alone.jpg", *flags)
    assert tree("out") == ["in.png", "photo.jpg"]
    assert Path("out/photo.jpg").read_bytes() == Path("alone.jpg").read_bytes()


def test_the_rarer_suffixes_of_a_format_are_found():
    values, names = noise((10, 12), "int16"), ["a.ali", "b.ccp4", "c.fit.gz", "d.jpf", "e.dicom"]
    Path("rare").mkdir()
    write_dicom("rare.dcm", values)
    for name in names:
        round_trip("rare.dcm", f"rare/{name}")
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(values)]).writeto("rare/f.fits.fz")
    Path("rare/program.ali").write_text('V "GNAT Lib v12"')
    halm("batch", "rare", "--out-dir", "out", "--jobs", 1, "--a", 0, "--b", 0)
    assert tree("out") == [*names, "f.fits"]
    for name in tree("out"):
        assert_same(pixels_of(f"out/{name}"), values)
