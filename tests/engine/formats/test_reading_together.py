"""What is parsed for many lines at once must equal what is parsed line by line."""

import numpy as np
import pytest

from engine.formats.document import Document
from engine.formats.fixed_width import FixedWidth, decimals
from engine.formats.rinex import epochs
from engine.formats.rinex.header import Header, header_line


def test_a_field_is_cut_as_a_slice_of_its_line_would_be():
    random = np.random.default_rng(0)
    lines = [bytes(random.integers(33, 127, length).tolist()) for length in [*random.integers(0, 40, 50), 25, 3]]
    text = FixedWidth(b"\n".join(lines))

    for first, width in [(0, 1), (5, 1), (0, 16), (2, 3), (19, 16), (60, 14)]:
        cut = text.columns(np.arange(len(lines)), first, width)
        assert [row.tobytes() for row in cut] == [line[first : first + width].ljust(width) for line in lines]


def test_decimals_are_those_of_float_and_a_garbled_one_is_infinite():
    random = np.random.default_rng(0)
    numbers = random.uniform(-0.1, 1, 2000) * 10.0 ** random.integers(-3, 10, 2000)
    sound = [f"{number:14.3f}" for number in numbers] + ["9999999999.999", "-.125", ".125", "+1.500", "1.5"]
    garbled = ["1 2.000", "1-2.000", "--2.000", "- 2.000", "12.0x0", "12.0 0", "12,000", "12.0  ", "1.2.000"]

    fields = "".join(field.rjust(14) for field in [*sound, *garbled, ""]).encode()
    parsed = decimals(np.frombuffer(fields, np.uint8).reshape(-1, 14), 3)

    assert parsed[:-1].tolist() == [*map(float, sound), *[np.inf] * len(garbled)]
    assert np.isnan(parsed[-1])


def body(version):
    """Write a few epochs of two satellites, across a month's end."""
    lines = []
    for month, day, hour, second in [(2, 28, 23, 0.0), (2, 28, 23, 30.0000001), (3, 1, 0, 9.9999999), (3, 1, 10, 59.5)]:
        time = f"{month:2d} {day:2d} {hour:2d} 59{second:11.7f}  0  2"
        if version == 2:
            lines += [f" 23 {time}G01G02", *["  20000000.123"] * 2]
        else:
            lines += [f"> 2023 {time}", *["G01  20000000.123"] * 2]
    return "\n".join(lines)


def blocks_of(text, version):
    types = ("     1    C1", "# / TYPES OF OBSERV") if version == 2 else ("G    1 C1C", "SYS / # / OBS TYPES")
    first_line = header_line(*types)
    document = Document("a", (first_line + text).encode())
    blocks = epochs.read_blocks(document, FixedWidth(document.data), Header(version, [first_line.rstrip()]))
    return [(block.times, block.rows, block.counts, block.power_failed) for block in blocks], document.warnings


@pytest.mark.parametrize("version", [2, 3])
def test_epoch_lines_read_together_as_they_do_one_by_one_whatever_character_is_changed(monkeypatch, version):
    whole = body(version)
    start = whole.index("\n", whole.index("20000000.123\n") + 13) + 1  # of the second epoch's line
    changed = [whole[:place] + other + whole[place + 1 :] for place in range(start, start + 36) for other in " 13\n"]

    with monkeypatch.context() as patch:
        patch.setattr(epochs, "_epoch_line", None)  # a sound file needs no line to be read alone
        assert len(blocks_of(whole, version)[0][0][0]) == 4
    together = [blocks_of(text, version) for text in [whole, *changed]]

    monkeypatch.setattr(epochs._PlainEpochs, "add_run", lambda *arguments: None)
    assert together == [blocks_of(text, version) for text in [whole, *changed]]
