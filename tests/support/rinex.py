"""Write and edit RINEX text in the ways of other programs. The RINEX 2 writer shares no code with TropNet's."""

import re
from datetime import datetime, timedelta

import numpy as np


def line(content, label):
    return f"{content:<60}{label}\n"


def split(text):
    """The header and the epochs of a RINEX 3 text."""
    header, *epochs = re.split(r"^(?=> )", text, flags=re.MULTILINE)
    return header, epochs


def with_header(text, label, content):
    """With the line of that label replaced, or removed if there is no content."""
    return re.sub(rf"^.{{60}}{re.escape(label)}\n", "" if content is None else line(content, label), text, flags=re.M)


def add_to_header(text, *lines):
    end = line("", "END OF HEADER")
    return text.replace(end, "".join(lines) + end)


def version_2(observations, spare_types=0, spell=str, clock="", padding=0):
    """`spell` rewrites the satellites' names, and `padding` adds that many GLONASS satellites to each epoch."""
    spare = ["S1", "S2", "S5", "D1", "D2", "D5", "C7", "L7", "S7", "D7"][:spare_types]
    types = [*spare, "L1", "L2", "L5", "C1", "P2", "C5"]
    setup = observations.setups[0]
    text = [
        line("     2.11           OBSERVATION DATA    M (MIXED)", "RINEX VERSION / TYPE"),
        line(observations.marker, "MARKER NAME"),
        line(f"{'':20}{setup.antenna}", "ANT # / TYPE"),
        line("".join(f"{v:14.4f}" for v in observations.position), "APPROX POSITION XYZ"),
        line(f"{setup.eccentricity[2]:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]
    for k in range(0, len(types), 9):
        text.append(
            line(f"{'' if k else len(types):>6}" + "".join(f"{t:>6}" for t in types[k : k + 9]), "# / TYPES OF OBSERV")
        )
    text.append(line("", "END OF HEADER"))
    for row, seconds in enumerate(observations.times):
        records = {f"R{k + 1:02d}": {"C1": 2e7} for k in range(padding)}
        for column in np.flatnonzero(observations.complete[row]):
            name = observations.satellites[column]
            values = (*observations.phase_cycles[row, column], *observations.code_m[row, column])
            own = ("L1", "L2", "C1", "P2") if name[0] == "G" else ("L1", "L5", "C1", "C5")
            records[name] = dict(zip(own, values, strict=True)) | {"lost": observations.lost_lock[row, column]}
        t, names = datetime(1980, 1, 6) + timedelta(seconds=seconds), "".join(map(spell, records))
        text.append(
            f" {t:%y} {t.month:2d} {t.day:2d} {t.hour:2d} {t.minute:2d}{t.second:11.7f}  "
            f"0{len(records):3d}{names[:36]:<36}{clock}\n"
        )
        text += [f"{'':32}{names[k : k + 36]}\n" for k in range(36, len(names), 36)]
        for record in records.values():
            flag = "1" if record.get("lost") else " "
            cells = [f"{record[t]:14.3f}{flag if t == 'L1' else ' '}7" if t in record else " " * 16 for t in types]
            text += ["".join(cells[k : k + 5]).rstrip() + "\n" for k in range(0, len(cells), 5)]
    return "".join(text)
