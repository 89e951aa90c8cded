"""HEIC. pi-heif has no encoder, so two small files of `smooth()`, coded by libheif, stand here."""

import base64
from pathlib import Path

import numpy as np
import pytest

from halm_cli.errors import FileError
from tests.files.support import frames_of, loaded, pixels_of, round_trip, smooth

pytestmark = pytest.mark.usefixtures("here")

# In orientation 6, with EXIF, XMP, and nine letters in place of a profile.
TURNED = base64.b64decode(
    "AAAAHGZ0eXBoZWl4AAAAAG1pZjFoZWl4bWlhZgAAAhVtZXRhAAAAAAAAACFoZGxyAAAAAAAAAABwaWN0AAAAAAAAAAAAAAAAAAAAAEZpbG9jAAAA"
    "AERAAAMAAQAAAAACOQABAAAAAAAAAXkAAgAAAAADsgABAAAAAAAAADYAAwAAAAAD6AABAAAAAAAAACEAAABiaWluZgAAAAAAAwAAABVpbmZlAgAA"
    "AAABAABodmMxAAAAABVpbmZlAgAAAQACAABFeGlmAAAAACppbmZlAgAAAQADAABtaW1lAGFwcGxpY2F0aW9uL3JkZit4bWwAAAAAAA5waXRtAAAA"
    "AAABAAABCmlwcnAAAADpaXBjbwAAAHdodmNDAQQIAAAAnjgAAAAAHvAA/P/4+AAADwNgAAEAF0ABDAH//wQIAAADAJ44AAADAAAeugJAYQABACpC"
    "AQEECAAAAwCeOAAAAwAAHpAEECCy3VXTXNwENBgQAAADAZAAAAMAEIBiAAEACEQBwXMYMBiQAAAAFWNvbHJwcm9mYSBwcm9maWxlAAAAFGlzcGUA"
    "AAAAAAAAQAAAAEAAAAAoY2xhcAAAACAAAAABAAAAGAAAAAH////gAAAAAv///9gAAAACAAAAEHBpeGkAAAAAAwgICAAAAAlpcm90AwAAABlpcG1h"
    "AAAAAAAAAAEAAQaBAgMFhIYAAAAoaXJlZgAAAAAAAAAOY2RzYwACAAEAAQAAAA5jZHNjAAMAAQABAAAB2G1kYXQAAAF1KAGvBjIImnYQgK4x1x0w"
    "FPp1i/NZAbVve+Cfb4LkUmGCM2gpL+jd3+Id+CeDFAHOlR+xVJvxjS9qsVs7hYtgcouMmbZpcCCter98+kILR1R3JQ7dEyIg1GWLrTPIARECY8J0"
    "QTNTmZanEouusGRxRMOoECYX09S4aLcL7WoJ11dxIiQEwR+L9JNf2G3qi5V+rM5vK6K87CdWkNQq3//Z3IqeuCJ98ydKBSrs5rVjUVX3Hh2Qmx/Q"
    "S9n4M+D/GrymO6gp4A52/FYliVRz+YLbAamPXhLR2ArwJS3wzyxACsgPynl4r6eS+nwjNHYSpMZJ/LEx4hhnnfh2n2SziYBDghAzmOTqdksuJSPm"
    "rWQyvx7P6lq2PEbZANMT6TVSPxfQhL2p/qd/5g75EiWJeoP/gYhmlAuu71ZP2d4/Va00dhj+bAn2kCxoNHkZU88GhDoz5FWuj7xdISXogPh6gDT7"
    "Y25jEEaP1Dj5HSatH8dUNO+QhrY4eAAAAAZFeGlmAABNTQAqAAAACAACAQ8AAgAAAAYAAAAmARIAAwAAAAEABgAAAAAAAE1ha2VyADx4IHRpZmY6"
    "T3JpZW50YXRpb249IjYiIG93bj0iMSIvPg=="
)
# In 10 bits, marked as P3 and PQ.
DEEP = base64.b64decode(
    "AAAAHGZ0eXBoZWl4AAAAAG1pZjFoZWl4bWlhZgAAAX5tZXRhAAAAAAAAACFoZGxyAAAAAAAAAABwaWN0AAAAAAAAAAAAAAAAAAAAACJpbG9jAAAA"
    "AERAAAEAAQAAAAABogABAAAAAAAAAPQAAAAjaWluZgAAAAAAAQAAABVpbmZlAgAAAAABAABodmMxAAAAAA5waXRtAAAAAAABAAAA/mlwcnAAAADe"
    "aXBjbwAAAHdodmNDAQQIAAAAnDgAAAAAHvAA/P/6+gAADwNgAAEAF0ABDAH//wQIAAADAJw4AAADAAAeugJAYQABACpCAQEECAAAAwCcOAAAAwAA"
    "HpAEECCbLdVdNc3DBAGBAAADABkAAAMAAQhiAAEACEQBwXMYMBiQAAAAE2NvbHJuY2x4AAwAEAAGgAAAABRpc3BlAAAAAAAAAEAAAABAAAAAKGNs"
    "YXAAAAAgAAAAAQAAABgAAAAB////4AAAAAL////YAAAAAgAAABBwaXhpAAAAAAMKCgoAAAAYaXBtYQAAAAAAAAABAAEFgQIDBYQAAAD8bWRhdAAA"
    "APAoAa8GMh810tCJDHYowf0y8UfZQ/4J9vguRSYYLZZ6yv6N3f4h34J4MUAc+NH7Fa+wiaKF3ZK2dwsWwOUKgtYLzjaZ0GsFPHwSAiMeDnZQoaNS"
    "zMtECw7Fh2rJQ3bYyRh+b2MwHI7nbL/wgFiz///0h8h2wlDcYzsIdHI1BcDtWxzbdJuO9T+98D3POjGdtg4DT4fztgtsB3v2y8owy9k/KIZQsevh"
    "myrVrWeSdGGYrKOXdvi2vI5c1F+dI/xX+FDbGMrew9sfyWP4vvfjdGTI3XTi31Z/SFT5TJA+2HjsJMgu+X+gMyh4MMOaHqHx/4A="
)


def test_it_is_turned_upright_once_and_keeps_its_profile_and_exif():
    Path("in").write_bytes(TURNED)
    round_trip("in", "out.png")
    result = loaded("out.png")
    assert np.abs(np.array(result) - np.rot90(smooth(), -1).astype(int)).mean() < 2
    assert (result.getexif()[274], result.getexif()[271], result.info["icc_profile"]) == (1, "Maker", b"a profile")
    assert b"own" in result.info["xmp"]
    assert b"Orientation" not in result.info["xmp"]


def test_ten_bits_and_their_colour_space_are_kept():
    Path("in.heic").write_bytes(DEEP)
    assert frames_of("in.heic")[0].white == 1023
    round_trip("in.heic", "out.png")
    assert np.abs(pixels_of("out.png") / 257 - smooth()).mean() < 2
    assert b"cICP\x0c\x10" in Path("out.png").read_bytes()


def test_a_truncated_or_oversized_file_is_refused():
    for length in range(30, len(TURNED) - 200, 50):
        Path("in.heic").write_bytes(TURNED[:length])
        with pytest.raises(FileError, match=r"in\.heic"):
            frames_of("in.heic")
    Path("in.heic").write_bytes(TURNED)
    with pytest.raises(FileError, match="max-pixels"):
        frames_of("in.heic", max_pixels=100)


def test_pictures_in_a_row_are_refused():
    Path("in.heic").write_bytes(TURNED + DEEP)
    with pytest.raises(FileError, match="several pictures"):
        frames_of("in.heic")
