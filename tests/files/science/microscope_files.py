"""The least that makes a LIF, an ND2 or an LSM file, as no library writes them."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
from tifffile import TIFF

_LIF_AXES = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "M": 10}
_LIF_STEPS = {"X": 2.5e-7, "Y": 5e-7, "Z": 2e-6, "T": 1.5, "λ": 1e-8, "M": 1}


def write_lif(name, images):
    """`images` maps a name to the axes and the values. S is blue, green and red. Rows may be a padded view."""
    elements, blocks = "", b""
    for number, (title, (axes, values)) in enumerate(images.items()):
        data = (values if values.base is None else values.base).tobytes()
        sides, strides = (dict(zip(axes, each, strict=True)) for each in (values.shape, values.strides))
        kind = "S" if "S" in axes else "C"
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - k) * (kind == "S")}" '
            f'Resolution="{8 * values.itemsize}" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" '
            f'LUTName="{("Blue", "Green", "Red")[k]}" IsLUTInverted="0" '
            f'BytesInc="{k * strides.get(kind, 0)}" BitInc="0"/>'
            for k in range(sides.get(kind, 1))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{_LIF_AXES[axis]}" NumberOfElements="{sides[axis]}" Origin="5e-7" '
            f'Length="{_LIF_STEPS[axis] * (sides[axis] - 1)}" Unit="m" BytesInc="{strides[axis]}" BitInc="0"/>'
            for axis in axes[::-1]
            if axis != kind
        )
        elements += (
            f'<Element Name="{title}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{len(data)}" MemoryBlockID="Block{number}"/></Element>'
        )
        label = f"Block{number}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 0x70, 14 + len(label), 0x2A, len(data), 0x2A, len(label) // 2) + label + data
    root = f'<Element Name="all"><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{root}</LMSDataContainerHeader>'.encode("utf-16-le")
    Path(name).write_bytes(struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + blocks)


def _variant(fields):
    """Nikon's binary form of a dictionary."""
    data = b""
    for key, value in fields.items():
        kind = {bool: 1, int: 3, float: 6, str: 8, dict: 11}[type(value)]
        start = bytes([kind, len(key) + 1]) + f"{key}\0".encode("utf-16-le")
        if isinstance(value, dict):
            inner = _variant(value)
            data += start + struct.pack("<IQ", len(value), len(start) + 12 + len(inner)) + inner + bytes(8 * len(value))
        elif isinstance(value, str):
            data += start + f"{value}\0".encode("utf-16-le")
        else:
            data += start + struct.pack({1: "?", 3: "<I", 6: "<d"}[kind], value)
    return data


def write_nd2(name, values, phases=()):
    """`values` has the axes T, P, Z, Y, X, C and S. `phases` gives each one's time points and their interval in ms."""
    times, positions, depth, height, width, channels, samples = values.shape
    frames = values.reshape(-1, height, width * channels * samples)
    points = {f"i{k:010}": {"dPosName": f"well {k}"} for k in range(positions)}
    loops = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": 2.0, "dZHigh": 2.0 * depth - 2}}
    keys = "dStart", "dDuration", "dPeriod", "dAvgPeriodDiff", "dMaxPeriodDiff", "dMinPeriodDiff"
    timing = 1, {"uiCount": times} | dict.fromkeys(keys, 1500.0)
    if phases:
        periods = {f"i{k:010}": {"uiCount": count} | dict.fromkeys(keys, ms) for k, (count, ms) in enumerate(phases)}
        timing = 8, {"uiCount": times, "pPeriod": periods, "pPeriodValid": dict.fromkeys(periods, True)}
    for kind, parameters in ((2, {"uiCount": positions, "Points": points}), timing):
        loops = {"eType": kind, "uLoopPars": parameters, "ppNextLevelEx": {"i0000000000": loops}}
    plane = {"uiCompCount": samples, "pFluorescentProbe": {"m_sName": ""}}
    planes = {f"a{k}": plane | {"sDescription": f"dye {k}"} for k in range(channels)}
    picture = {"bCalibrated": True, "dCalibration": 0.5, "sPicturePlanes": {"uiCount": channels, "sPlaneNew": planes}}
    sizes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": frames[0, 0].nbytes, "uiComp": channels * samples}
    bits = dict.fromkeys(("uiBpcInMemory", "uiBpcSignificant"), 8 * values.itemsize)
    chunks = {
        b"ND2 FILE SIGNATURE CHUNK NAME01!": b"Ver3.0".ljust(64, b"\0"),
        b"ImageAttributesLV!": _variant({"SLxImageAttributes": sizes | bits | {"uiSequenceCount": len(frames)}}),
        b"ImageMetadataLV!": _variant({"SLxExperiment": loops}),
        b"ImageMetadataSeqLV|0!": _variant({"SLxPictureMetadata": picture}),
        **{b"ImageDataSeq|%d!" % k: bytes(8) + np.ascontiguousarray(frame).tobytes() for k, frame in enumerate(frames)},
    }

    def chunk(label, content):
        label = label.ljust(4072, b"\0") if label.startswith(b"ImageData") else label
        return struct.pack("<IIQ", 0x0ABECEDA, len(label), len(content)) + label + content

    data = index = b""
    for label, content in chunks.items():
        index += label + struct.pack("<QQ", len(data), len(content))
        data += chunk(label, content)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    Path(name).write_bytes(data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def _lsm_block(values, offset):
    """Zeiss's block, for that offset in the file, with the channels' names and the time stamps after it."""
    positions, times, depth, channels, height, width = values.shape
    names = b"".join(struct.pack("<I", 6) + b"dye %d\0" % k for k in range(channels))
    start = 40 + 4 * channels
    colours = struct.pack("<6I", start + len(names), channels, channels, 40, start, 0).ljust(start, b"\0") + names
    block = np.zeros((), TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 67127628, "StructureSize": block.nbytes, "DataType": values.itemsize, "ScanType": 6}
    fields |= {"DimensionX": width, "DimensionY": height, "DimensionZ": depth, "DimensionTime": times}
    fields |= {"DimensionChannels": channels, "DimensionP": positions, "ThumbnailX": 4, "ThumbnailY": 4}
    fields |= {"VoxelSizeX": 5e-7, "VoxelSizeY": 5e-7, "VoxelSizeZ": 2e-6, "OffsetChannelColors": offset + block.nbytes}
    for key, value in (fields | {"OffsetTimeStamps": offset + block.nbytes + len(colours)}).items():
        block[key] = value
    return block.tobytes() + colours + struct.pack("<2i", 8 + 8 * times, times) + (7 + 1.5 * np.arange(times)).tobytes()


def write_lsm(name, values, compressed=False):
    """`values` has the axes P, T, Z, C, Y and X. A thumbnail follows each page.

    As Zeiss has it, channels are called RGB, a single one has a palette, and byte counts ignore the compression.
    """
    data, link = bytearray(b"II*\0\0\0\0\0"), 4

    def append(content):
        data.extend(content)
        return len(data) - len(content)

    pages = [page for own in values.reshape(-1, *values.shape[3:]) for page in (own, np.zeros((3, 4, 4), np.uint8))]
    directories = [append(bytes(256)) for _ in pages]
    block = append(_lsm_block(values, len(data)))
    for number, (page, directory) in enumerate(zip(pages, directories, strict=True)):
        (count, height, width), packs = page.shape, compressed and number % 2 == 0
        shorts = {258: [8 * page.itemsize] * count, 259: [5 if packs else 1], 262: [2], 277: [count], 284: [2]}
        if count == 1 and page.itemsize == 1:
            shorts |= {262: [3], 320: np.outer([0, 257, 0], range(256)).ravel()}
        longs = {254: [number % 2], 256: [width], 257: [height], 279: [page[0].nbytes] * count}
        if count == 2:  # The first two entries do not fit in the tag either.
            shorts[258] = [8 * page.itemsize] * 3
        entries = {34412: struct.pack("<HHII", 34412, 1, 500, block)} if number == 0 else {}
        longs[273] = [append(imagecodecs.lzw_encode(plane.tobytes()) if packs else plane.tobytes()) for plane in page]
        end = directory + 2 + 12 * (len(shorts) + len(longs) + len(entries)) + 4
        for kind, dtype, fields in ((3, "<u2", shorts), (4, "<u4", longs)):
            for code, numbers in fields.items():
                raw = np.array(numbers, dtype).tobytes()
                if len(raw) > 100:
                    raw = struct.pack("<I", append(raw))
                elif len(raw) > 4:
                    data[end : end + len(raw)], raw, end = raw, struct.pack("<I", end), end + len(raw)
                entries[code] = struct.pack("<HHI4s", code, kind, len(numbers), raw)
        table = struct.pack("<H", len(entries)) + b"".join(entries[code] for code in sorted(entries))
        data[link : link + 4], link = struct.pack("<I", directory), directory + len(table)
        data[directory:link] = table
    Path(name).write_bytes(data)
