"""Fixed-width columns of a large text, read with NumPy and without splitting it into lines."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.arrays import Floats, Ints

Characters = NDArray[np.uint8]
BLANK, POINT, MINUS, ZERO = b" .-0"
_WIDEST = 128
#: So many digits fit into 32 bits.
_DIGITS_AT_ONCE = 9


class Spans(NamedTuple):
    """Where some lines begin in a text, and their lengths."""

    start: Ints
    length: Ints


class FixedWidth:
    """The lines of a text, addressed by number from zero."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        self._bytes = np.frombuffer(text.ljust(_WIDEST), np.uint8)  # no copy, but of a text too short for one field
        step = 2**18  # the temporary mask stays in the cache
        found = [
            np.flatnonzero(self._bytes[start : start + step] == ord("\n")) + start
            for start in range(0, len(text), step)
        ]
        self._ends = np.concatenate([*found, [len(text)]])
        self._starts = np.append(0, self._ends[:-1] + 1)
        self.lengths = self._ends - self._starts

    def __len__(self) -> int:
        return len(self._starts)

    def line(self, row: int) -> str:
        return self.text[self._starts[row] : self._ends[row]].decode("latin-1")

    def columns(self, rows: Ints, first: Ints | int, width: int) -> Characters:
        """Cut a field out of these lines: shape (rows, width), blank beyond the end of each line."""
        return self.columns_of(self.spans(rows), first, width)

    def spans(self, rows: Ints) -> Spans:
        """Find these lines in the text, for cutting several fields out of them."""
        return Spans(self._starts.take(rows), self.lengths.take(rows))

    def columns_of(self, lines: Spans, first: Ints | int, width: int) -> Characters:
        """Do as `columns` does, for lines that have been found."""
        starts = lines.start + first
        room = lines.length - first
        if width == 1:
            return np.where(room > 0, self._bytes.take(starts, mode="clip"), np.uint8(BLANK))[:, None]

        # Treat each field as one item, which is copied several times as fast as its bytes one by one.
        last_start = len(self._bytes) - width
        fields = np.ndarray((last_start + 1,), f"V{width}", self._bytes, strides=(1,))
        block = fields[np.minimum(starts, last_start)].view(np.uint8).reshape(len(starts), width)
        for row in np.flatnonzero((starts > last_start) & (room > 0)):
            block[row] = self._bytes.take(starts[row] + np.arange(width), mode="clip")

        # Some lines end before the field does. Row n of the table keeps n characters.
        if (room < width).any():
            is_kept = np.tri(width + 1, width, -1, np.uint8).take(room, axis=0, mode="clip")
            block ^= BLANK
            block *= is_kept
            block ^= BLANK
        return block


def is_digit(block: Characters) -> NDArray[np.bool_]:
    return block - np.uint8(ZERO) < 10


def decimals(block: Characters, places: int) -> Floats:
    """Numbers of Fortran's F format, one in each row: NaN where blank, infinite where garbled."""
    width = block.shape[1]
    point = width - places - 1

    # Each column becomes a row, so that every step works on long runs of memory.
    characters = np.ascontiguousarray(block.T)
    digit = is_digit(characters)
    blank = characters == BLANK
    minus = characters[:point] == MINUS

    # A usual number has blanks, perhaps a minus, digits, the point and its decimals.
    usual = (characters[point] == POINT) & digit[point + 1 :].all(axis=0)
    usual &= (blank[:point] | minus | digit[:point]).all(axis=0)
    usual &= (blank[:point][:-1] | digit[1:point]).all(axis=0)

    digits = (characters - np.uint8(ZERO)) * digit
    values = _whole_numbers([*digits[:point], *digits[point + 1 :]]) / 10**places
    np.negative(values, out=values, where=minus.any(axis=0))
    is_blank = blank.all(axis=0)
    values[is_blank] = np.nan

    odd = np.flatnonzero(~usual & ~is_blank)
    texts = np.ascontiguousarray(block[odd]).view(f"S{width}").ravel()
    values[odd] = [_unusual(text) for text in texts.tolist()]
    return values


def _whole_numbers(digits: list[Characters]) -> Floats:
    """Join digits into numbers. The list has an array for each place, from the highest."""
    numbers = np.zeros(len(digits[0]))
    for start in range(0, len(digits), _DIGITS_AT_ONCE):
        places = digits[start : start + _DIGITS_AT_ONCE]
        part = np.zeros(len(numbers), np.int32)
        for digit in places:
            part *= 10
            part += digit
        numbers = numbers * 10 ** len(places) + part
    return numbers


def _unusual(text: bytes) -> float:
    """Parse a misplaced number. One that ends in blanks was cut, and would read too small."""
    try:
        value = float(text)
    except ValueError:
        return np.inf
    whole = b"." in text and (not text.endswith(b" ") or value == 0 or len(text.split(b".")[1].strip()) == 3)
    return value if whole and np.isfinite(value) else np.inf


def formatted(values: Floats, width: int, places: int) -> Characters:
    """The inverse of `decimals`: shape (..., width), blank for NaN."""
    scaled = np.rint(np.nan_to_num(abs(values)) * 10**places).astype(np.int64)[..., None]
    powers = 10 ** np.arange(width - 2, -1, -1)
    shown = (scaled >= powers) | (powers <= 10**places)
    block = np.where(shown, scaled // powers % 10 + ZERO, BLANK).astype(np.uint8)
    block[(values < 0)[..., None] & ~shown & np.roll(shown, -1, axis=-1)] = MINUS
    block = np.insert(block, width - places - 1, POINT, axis=-1)
    block[np.isnan(values)] = BLANK
    return block
