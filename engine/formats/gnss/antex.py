"""ANTEX 1.x: the phase-centre offsets and variations of receiver and satellite antennas."""

import numpy as np

from engine.core.text import labelled
from engine.formats.document import Document, decode
from engine.formats.rinex.header import epoch
from engine.gnss.calibrations import Antenna, antenna_name, is_satellite_number


def is_antex(document: Document) -> bool:
    return "ANTEX VERSION" in document.head[:200] or "START OF ANTENNA" in document.head[:200]


def read_antex(document: Document) -> list[Antenna]:
    text = decode(document.plain)
    header, *blocks = text.split("START OF ANTENNA")
    if labelled(header, "PCV TYPE / REFANT").startswith("R"):
        raise document.error(
            "The calibrations are relative to a reference antenna.", "Use absolute ones, such as igs20.atx."
        )
    antennas, garbled, line = [], [], header.count("\n") + 1
    for number, block in enumerate(blocks, 1):
        identity = labelled(block[:2000], "TYPE / SERIAL NO")
        try:
            # Excerpts often lose the closing line, which only the last block needs to prove that it is whole.
            if not identity or ("END OF FREQUENCY" if number < len(blocks) else "END OF ANTENNA") not in block:
                raise ValueError("the block is cut")
            since, until = (labelled(block[:4000], label).split() for label in ("VALID FROM", "VALID UNTIL"))
            valid = (epoch(since) if since else -np.inf, epoch(until) if until else np.inf)
            serial = identity[20:40].strip()
            name = identity[:20].strip() if is_satellite_number(serial) else antenna_name(identity[:20])
            antennas.append(Antenna(name, serial, valid, block, document.name, line))
        except ValueError:
            garbled.append(line)
        line += block.count("\n")
    document.left_out(garbled, "antenna", "for being cut or garbled")
    return antennas
