"""Find the frames of RTCM 2, which looks like text.

Each byte is 01 and six bits of the stream, the first in the lowest place. The stream is of 30-bit words with the
parity of GPS (IS-GPS-200, table 20-XIV). A frame begins with the preamble 0x66, and its second word counts the rest.
"""

import re

import numpy as np

from engine.core.arrays import Bools, Ints

_WORD_BITS = 30
_PREAMBLE = 0x66
#: For each parity bit, the bits that it covers: the last two of the word before, and then the word's own.
_PARITY_MASKS = (0xBB1F3480, 0x5D8F9A40, 0xAEC7CD00, 0x5763E680, 0x6BB1F340, 0x8B7A89C0)
_DATA_MASK = 0x3FFFFFC0
#: The shortest frame has two words.
_RUN = re.compile(rb"[\x40-\x7f]{10,}")


def rtcm_2_frames(data: bytes) -> tuple[int, int]:
    """Count the frames whose words all have the right parity, and their bytes."""
    octets = np.frombuffer(b"".join(_RUN.findall(data)), np.uint8)
    if not len(octets):
        return 0, 0
    bits = np.unpackbits(octets[:, None], axis=1, count=6, bitorder="little").ravel()
    words, is_right = _words(np.append([0, 0], bits))

    frame_count = 0
    word_count = 0
    for first in np.flatnonzero(is_right & ((words >> 22) % 256 == _PREAMBLE)).tolist():
        if first + _WORD_BITS >= len(words):
            break
        length = 2 + int(words[first + _WORD_BITS] >> 9) % 32
        if is_right[first::_WORD_BITS][:length].sum() == length:
            frame_count += 1
            word_count += length
    return frame_count, word_count * _WORD_BITS // 6


def _words(bits: Ints) -> tuple[Ints, Bools]:
    """Read the word that starts at each bit from the third on, and test its parity."""
    count = len(bits) - _WORD_BITS - 1
    words = np.zeros(count, np.int64)
    for place in range(_WORD_BITS + 2):
        words = words << 1 | bits[place : place + count]

    # The data are sent inverted after a word that ends in 1.
    words = np.where(words >> _WORD_BITS & 1, words ^ _DATA_MASK, words)
    parity = np.zeros(count, np.int64)
    for mask in _PARITY_MASKS:
        parity = parity << 1 | np.bitwise_count(words & mask) % 2
    return words, parity == words % 64
