import errno
import io
import os
import stat
import sys

import pytest

from halm_cli.errors import FileError
from halm_cli.files import atomic_output
from tests.systems import link_or_skip, needs_posix


def write(path, data=b"new", then=None):
    with atomic_output(str(path)) as temporary:
        temporary.write_bytes(data)
        if then:
            raise then
    return temporary


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out.png").write_bytes(b"old")
    return tmp_path / "out.png"


def test_file_appears_only_at_the_end(old):
    with atomic_output(str(old)) as temporary:
        temporary.write_bytes(b"new")
        assert old.read_bytes() == b"old"
        assert (temporary.parent, temporary.name[0], temporary.suffix) == (old.parent, ".", ".part")
    assert old.read_bytes() == b"new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit, ValueError, BrokenPipeError])
def test_failure_leaves_the_old_file_and_nothing_else(old, error):
    with pytest.raises(error):
        write(old, then=error)
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_full_disk_names_the_output(old):
    with pytest.raises(FileError, match=r"out\.png cannot be written: no space left"):
        write(old, then=OSError(errno.ENOSPC, "No space left on device"))
    assert list(old.parent.iterdir()) == [old]


@needs_posix("file modes")
def test_new_file_follows_the_umask_and_a_replaced_one_keeps_its_mode(old):
    old.chmod(0o604)
    umask = os.umask(0o027)
    try:
        write(old)
        write(old.with_name("new"))
    finally:
        os.umask(umask)
    assert stat.S_IMODE(old.stat().st_mode) == 0o604
    assert stat.S_IMODE(old.with_name("new").stat().st_mode) == 0o640


def test_longest_name_works(tmp_path):
    write(tmp_path / ("a" * 255))
    assert (tmp_path / ("a" * 255)).read_bytes() == b"new"


def test_symbolic_link_is_written_through(old):
    link = old.with_name("link")
    link_or_skip(link, old)
    write(link)
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


@needs_posix("/dev/fd")
def test_file_that_the_shell_appends_to_is_not_replaced(old):
    with old.open("ab") as file:
        write(f"/dev/fd/{file.fileno()}")
    assert old.read_bytes() == b"oldnew"


@needs_posix("a FIFO")
def test_fifo_is_filled_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    reader = os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK)
    with open(reader, "rb") as pipe:
        temporary = write(tmp_path / "fifo")
        assert pipe.read() == b"new"
    assert (tmp_path / "fifo").is_fifo()
    assert not temporary.exists()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/out.png", "missing does not exist"),
        (".", "folder"),
        ("new/", "folder"),
        ("a" * 300, "too long"),
    ],
)
def test_unwritable_path_is_refused_on_entry(tmp_path, name, cause):
    with pytest.raises(FileError, match=cause), atomic_output(f"{tmp_path}/{name}"):
        pytest.fail("the work started")


def test_dash_is_standard_output_and_gets_nothing_on_failure(capsysbinary):
    with pytest.raises(KeyboardInterrupt):
        write("-", b"half", then=KeyboardInterrupt)
    assert not write("-").exists()
    assert capsysbinary.readouterr().out == b"new"


def test_closed_pipe_is_left_to_the_caller(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with io.TextIOWrapper(io.FileIO(writer, "w")) as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with pytest.raises(BrokenPipeError):
            write("-")
