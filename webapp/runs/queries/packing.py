"""Pack smooth arrays of integers for the map page, which unpacks them in map/unpack.js.

The answer is one zlib stream of:

1. the length of the header in bytes, as a little-endian 32-bit integer;
2. the header, as JSON, whose `arrays` give each array's `name`, `shape` and `orders`;
3. each array's differences, of order `orders[0]` down its columns and `orders[1]` along its rows, with zeros before
   its edges. A difference d is stored as the 32-bit number 2 d, or −2 d − 1 if it is negative. The lowest bytes of all
   these numbers come first, and the highest last.

Nothing is lost. The differences of a smooth array are small, so all but their lowest bytes are runs of zeros.
"""

import json
import zlib
from typing import Any, NamedTuple

import numpy as np


class SmoothArray(NamedTuple):
    #: They are rounded to integers. The shape is (rows, columns).
    values: np.ndarray
    #: How often the differences are taken down the columns, and along the rows.
    orders: tuple[int, int]


def pack(header: dict[str, Any], arrays: dict[str, SmoothArray]) -> bytes:
    """Pack a header and some arrays into the stream that this module's docstring describes."""
    layout = [{"name": name, "shape": array.values.shape, "orders": array.orders} for name, array in arrays.items()]
    text = json.dumps(header | {"arrays": layout}, separators=(",", ":")).encode()
    parts = [len(text).to_bytes(4, "little"), text, *map(_byte_planes, arrays.values())]

    # Differences repeat only as runs. Looking for nothing else is several times faster, and packs them better.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return packer.compress(b"".join(parts)) + packer.flush()


def _byte_planes(array: SmoothArray) -> bytes:
    differences = np.rint(array.values).astype(np.int32)
    for axis, order in enumerate(array.orders):
        for _ in range(order):
            differences = np.diff(differences, axis=axis, prepend=np.int32(0))

    unsigned = (differences << 1) ^ (differences >> 31)
    return unsigned.astype("<u4").ravel().view(np.uint8).reshape(-1, 4).T.tobytes()
