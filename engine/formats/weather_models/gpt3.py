"""TU Wien's GPT3 grid files, gpt3_5.grd and gpt3_1.grd."""

import numpy as np

from engine.atmosphere.gpt3 import Gpt3Grid
from engine.formats.cells import to_numbers
from engine.formats.document import Document


def is_gpt3(document: Document) -> bool:
    return document.head.startswith("%") and "p:a0" in document.head[:200] and "Tm:a0" in document.head[:1000]


def read_gpt3(document: Document) -> Gpt3Grid:
    cells = [row[:44] for line in document.lines[1:] if len(row := line.split()) >= 44]
    rows = int(np.sqrt(len(cells) / 2))
    table = to_numbers([cell for row in cells for cell in row])
    if rows not in (36, 180) or 2 * rows**2 != len(cells) or np.isnan(table).any():
        raise document.error("The GPT3 grid is cut short or garbled.", "Download it again.")
    return Gpt3Grid(table.reshape(rows, 2 * rows, 44))
