"""Tag directories, the structure of both TIFF and EXIF. Values stay raw, so unknown tags survive."""

import os
import struct
from collections.abc import Container, Iterable, Sequence
from operator import add
from typing import BinaryIO, NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 13, 16, 18
# Bytes per value, by type.
_TYPES_BY_SIZE = {1: (1, 2, 6, 7, 129), 2: (3, 8), 4: (4, 9, 11, 13), 8: (5, 10, 12, 16, 17, 18)}
_SIZES = {type: size for size, types in _TYPES_BY_SIZE.items() for type in types}

HEADER_BYTES = 16  # BigTIFF's, which is the longer.

SUB_IFDS, EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD = 330, 34665, 34853, 40965
_POINTERS = (SUB_IFDS, EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD)
_PIXEL_SPANS = ((273, 279), (324, 325))  # The offsets and the lengths of strips, and of tiles.

MAKER_NOTE = 37500
# These makers count offsets from the note's own start. The others count from the file's, so their notes cannot move.
_MOVABLE_NOTES = (b"Nikon\0\2", b"OLYMPUS\0", b"OM SYSTEM\0", b"FUJIFILM", b"Apple iOS\0", b"PENTAX \0")


class Tag(NamedTuple):
    code: int
    type: int
    value: bytes
    fixed_at: int = 0  # The offset at which the value must lie, if it cannot move.


class Directory:
    """Tags in byte order `order` ("<" or ">"), and the directories that they point to."""

    def __init__(self, order: str, tags: Iterable[Tag] = (), offset: int = 0) -> None:
        self.order = order
        self.tags = list(tags)
        self.children: dict[int, list[Directory]] = {}
        self.offset = offset

    def without(self, codes: Container[int]) -> "Directory":
        copy = Directory(self.order, (tag for tag in self.tags if tag.code not in codes))
        copy.children = {code: children for code, children in self.children.items() if code not in codes}
        return copy

    def fixed_tags(self) -> list[Tag]:
        """The tags that cannot move, here and in the directories below."""
        below = [tag for group in self.children.values() for child in group for tag in child.fixed_tags()]
        return [tag for tag in self.tags if tag.fixed_at] + below

    def fitting(self, room: int) -> "Directory":
        """A copy without the tags that would have to lie in a header, or past the first `room` bytes."""
        fits = [tag for tag in self.tags if not tag.fixed_at or HEADER_BYTES <= tag.fixed_at <= room - len(tag.value)]
        copy = Directory(self.order, fits)
        copy.children = {code: [child.fitting(room) for child in group] for code, group in self.children.items()}
        return copy

    def find(self, code: int) -> Tag | None:
        return next((tag for tag in self.tags if tag.code == code), None)

    def raw(self, code: int) -> bytes:
        tag = self.find(code)
        return tag.value if tag else b""

    def integers(self, code: int) -> list[int]:
        """The unsigned values of a tag. A rational gives its numerator and denominator."""
        tag = self.find(code)
        return np.frombuffer(tag.value, self._dtype(tag.type)).tolist() if tag else []

    def integer(self, code: int, default: int) -> int:
        return next(iter(self.integers(code)), default)

    def put(self, code: int, type: int, value: bytes | Sequence[int]) -> None:
        if not isinstance(value, bytes):
            value = np.array(value, self._dtype(type)).tobytes()
        self.tags = [tag for tag in self.tags if tag.code != code] + [Tag(code, type, value)]

    def _dtype(self, type: int) -> str:
        return f"{self.order}u{4 if type == RATIONAL else _SIZES[type]}"


class _Layout:
    """The field widths of classic TIFF or of BigTIFF."""

    def __init__(self, order: str, big: bool) -> None:
        self.order = order
        self.big = big
        self.count = struct.Struct(order + ("Q" if big else "H"))
        self.entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))
        self.offset = struct.Struct(order + ("Q" if big else "I"))


class DirectoryReader(_Layout):
    """Reads directories, raising EOFError for whatever lies beyond the end of the stream.

    With `lenient`, a tag whose value lies there is skipped: cameras and editors write such EXIF.
    """

    def __init__(self, stream: BinaryIO, *, lenient: bool = False) -> None:
        self._stream = stream
        self._size = stream.seek(0, os.SEEK_END)
        self._lenient = lenient
        self._seen: set[int] = set()
        self.end = 0  # Of the directories that were read so far, with their values and pixels.
        start = self._bytes(0, 4)
        if start[:2] not in (b"II", b"MM"):
            raise ValueError("no TIFF header")
        super().__init__("<" if start[:2] == b"II" else ">", b"+" in start)
        (self._first,) = self.offset.unpack(self._bytes(self.offset.size, self.offset.size))

    def first(self) -> Directory:
        return self._read(self._first)[0]

    def all(self) -> list[Directory]:
        return self._chain(self._first)

    def _chain(self, offset: int) -> list[Directory]:
        chain = []
        while offset and offset not in self._seen:
            directory, offset = self._read(offset)
            chain.append(directory)
        return chain

    def _read(self, offset: int) -> tuple[Directory, int]:
        self._seen.add(offset)
        directory = Directory(self.order, offset=offset)
        (count,) = self.count.unpack(self._bytes(offset, self.count.size))
        entries = self._bytes(offset + self.count.size, count * self.entry.size)
        following = self._stream.read(self.offset.size)
        if len(following) < self.offset.size and not self._lenient:
            raise EOFError
        self.end = max(self.end, self._stream.tell())
        for code, type, number, field in self.entry.iter_unpack(entries):
            try:
                if type in _SIZES:
                    self._add(directory, self._tag(code, type, number * _SIZES[type], field))
            except EOFError:
                if not self._lenient:
                    raise
        for offsets, lengths in _PIXEL_SPANS:
            self.end = max([self.end, *map(add, directory.integers(offsets), directory.integers(lengths))])
        return directory, self.offset.unpack(following.ljust(self.offset.size, b"\0"))[0]

    def _tag(self, code: int, type: int, size: int, field: bytes) -> Tag:
        if size <= len(field):
            return Tag(code, type, field[:size])
        (offset,) = self.offset.unpack(field)
        value = self._bytes(offset, size)
        return Tag(code, type, value, offset if code == MAKER_NOTE and not value.startswith(_MOVABLE_NOTES) else 0)

    def _add(self, directory: Directory, tag: Tag) -> None:
        if tag.code not in _POINTERS and tag.type not in (IFD, IFD8):
            directory.tags.append(tag)
            return
        children = []
        for offset in Directory(self.order, [tag]).integers(tag.code):
            if tag.code == SUB_IFDS:
                children += self._chain(offset)
            elif offset and offset not in self._seen:
                children += self._metadata_at(offset)
        if children:
            directory.children[tag.code] = children

    def _metadata_at(self, offset: int) -> list[Directory]:
        """Editors copy pointers to EXIF without what they point to, which does not harm the picture."""
        lenient, self._lenient = self._lenient, True
        try:
            return [self._read(offset)[0]]
        except EOFError:
            return []
        finally:
            self._lenient = lenient
            self._seen.discard(offset)  # Pages may share it.

    def _bytes(self, offset: int, count: int) -> bytes:
        if offset + count > self._size:
            raise EOFError
        self.end = max(self.end, self._stream.seek(offset) + count)
        return self._stream.read(count)


def start_file(stream: BinaryIO, directories: Iterable[Directory]) -> None:
    """Leave room for the header, and write the values that cannot move."""
    stream.write(bytes(HEADER_BYTES))
    for tag in (tag for directory in directories for tag in directory.fixed_tags()):
        stream.seek(tag.fixed_at)
        stream.write(tag.value)
    stream.seek(0, os.SEEK_END)


class DirectoryWriter(_Layout):
    """Writes directories at the position of a stream that `start_file` began."""

    def __init__(self, stream: BinaryIO, order: str, *, big: bool = False) -> None:
        super().__init__(order, big)
        self._stream = stream

    def write_file(self, directories: Sequence[Directory]) -> None:
        """Write a chain of directories, and the header that points to it."""
        first = self._write_chain(directories)[0]
        version = struct.pack(self.order + "HHH", 43, 8, 0) if self.big else struct.pack(self.order + "H", 42)
        self._stream.seek(0)
        self._stream.write((b"II" if self.order == "<" else b"MM") + version + self.offset.pack(first))

    def _write_chain(self, directories: Sequence[Directory]) -> list[int]:
        offsets: list[int] = []
        link = 0
        for directory in directories:
            offsets.append(self._write(directory))
            end = self._stream.tell()
            if link:
                self._stream.seek(link)
                self._stream.write(self.offset.pack(offsets[-1]))
                self._stream.seek(end)
            link = end - self.offset.size
        return offsets

    def _write(self, directory: Directory) -> int:
        flat = Directory(self.order, directory.tags)
        for code, children in directory.children.items():
            known_type = code in _POINTERS and not self.big
            flat.put(code, LONG if known_type else IFD8 if self.big else IFD, self._write_chain(children))
        entries = []
        for code, type, value, fixed_at in sorted(flat.tags, key=lambda tag: tag.code):
            field = value if len(value) <= self.offset.size else self.offset.pack(fixed_at or self._append(value))
            entries.append(self.entry.pack(code, type, len(value) // _SIZES[type], field))
        return self._append(self.count.pack(len(entries)) + b"".join(entries) + self.offset.pack(0))

    def _append(self, data: bytes) -> int:
        self._stream.write(b"\0" * (self._stream.tell() % 2))
        offset = self._stream.tell()
        self._stream.write(data)
        return offset
