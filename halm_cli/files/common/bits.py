"""Samples that do not fill whole bytes, high bit first, with each row padded to a byte."""

import numpy as np


def pack_rows(rows: np.ndarray, bits: int) -> np.ndarray:
    """(H, N) unsigned samples of `bits` bits each → (H, bytes per row)."""
    octets = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).view(np.uint8)
    if bits == 8 * rows.itemsize:
        return octets
    digits = np.unpackbits(octets, axis=1).reshape(*rows.shape, -1)
    return np.packbits(digits[..., -bits:].reshape(len(rows), -1), axis=1)


def unpack_rows(octets: np.ndarray, bits: int, count: int) -> np.ndarray:
    """(H, bytes per row) → (H, count) samples of 1, 2, 4, 8 or 16 bits."""
    if bits >= 8:
        return octets.view(f">u{bits // 8}")
    shifts = np.arange(8 - bits, -1, -bits, dtype=np.uint8)
    return ((octets[..., None] >> shifts) & (2**bits - 1)).reshape(len(octets), -1)[:, :count]
