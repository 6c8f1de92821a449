"""Which antenna model an orbit product was made with, and which model an ANTEX file holds.

Satellite clocks absorb the antenna offsets that were used to estimate them, so the two belong together. A model is
named as its file is, without the ending: igs14 and igs20 from the IGS, M14 and M20 from CODE.
"""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date
from pathlib import PurePosixPath

from engine.gnss.calibrations import Antenna

#: The first day on which the IGS's products used each model: GPS weeks 2238, 1934 and 1632.
_IGS_MODELS = {"igs20": date(2022, 11, 27), "igs14": date(2017, 1, 29), "igs08": date(2011, 4, 17), "igs05": date.min}
#: CODE's multi-GNSS products that say IGS14 were made with these, from GPS week 2156 with the second. PRIDE PPP-AR,
#: raPPPid and cssrlib choose so.
_CODE_MODELS = {"M20": date(2021, 5, 2), "M14": date.min}
#: This matches an SP3 comment such as "PCV:IGS20_2370". The number is the GPS week of the edition.
_STATED = re.compile(r"^/\* PCV:(igs\d\d)(_\d{4})?", re.IGNORECASE | re.MULTILINE)
_CODE_MULTI_GNSS_NAME = re.compile(r"COD\dMGX|COM\d{5}\.", re.IGNORECASE)
_CODE_MULTI_GNSS_HEADER = re.compile(r"#.*AIUB.*^/\*[^\n]*MGEX", re.DOTALL | re.MULTILINE)


def igs_model_on(day: date) -> str:
    """Name the model that the IGS's products used on a day."""
    return next(model for model, since in _IGS_MODELS.items() if day >= since)


def era_of(day: date) -> date:
    """Find the latest day, up to this one, on which any product changed its model."""
    return max(since for since in (*_IGS_MODELS.values(), *_CODE_MODELS.values()) if since <= day)


def stated_edition(header: str) -> str:
    """Read the model or the edition that an SP3 header states, such as igs20 or igs20_2370; else empty."""
    stated = _STATED.search(header)
    return stated[1].lower() + (stated[2] or "") if stated else ""


def model_of_orbits(name: str, header: str, day: date) -> str:
    """Name the model that an SP3 file of this name, header and day was made with. Empty if nothing tells."""
    stated = stated_edition(header).partition("_")[0]
    is_code_multi_gnss = _CODE_MULTI_GNSS_NAME.match(PurePosixPath(name).name) or _CODE_MULTI_GNSS_HEADER.match(header)
    if is_code_multi_gnss and igs_model_on(day) == "igs14" and stated in ("igs14", ""):
        return next(model for model, since in _CODE_MODELS.items() if day >= since)
    return stated


def model_in_name(file: str) -> str:
    """Name the model that an ANTEX file's name tells; else empty. CODE's I20 extends igs20."""
    name = PurePosixPath(file).name.lower()
    if named := re.match(r"(igs|i|m)(\d\d)(?![a-z0-9])", name):
        return f"M{named[2]}" if named[1] == "m" else f"igs{named[2]}"
    return ""


def models_of_files(antennas: Iterable[Antenna]) -> dict[str, str]:
    """Name the model of each ANTEX file that has satellites; empty where nothing tells.

    CODE's files are known by their names alone. Of any other, most of its satellites' entries decide, or else its name.
    """
    releases: dict[str, Counter[str]] = {}
    for antenna in antennas:
        if antenna.is_satellite:
            releases.setdefault(antenna.file, Counter())[antenna.release.partition("_")[0].lower()] += 1

    models = {}
    for file, counts in releases.items():
        named = model_in_name(file)
        commonest = counts.most_common(1)[0][0]
        models[file] = named if named in _CODE_MODELS else commonest or named
    return models


def file_of(model: str) -> str:
    """Name a model's file as its maker does."""
    return f"{model}.ATX" if model in _CODE_MODELS else f"{model}.atx"


def mismatch(model: str, models_by_file: dict[str, str]) -> str:
    """Write the warning for orbits whose model is in none of the ANTEX files. Empty if it is, or may be."""
    if not (model and models_by_file and all(models_by_file.values())) or model in models_by_file.values():
        return ""

    file, other_model = min(models_by_file.items())
    is_codes = model in _CODE_MODELS
    made_with = f"CODE's {file_of(model)}, although their header says IGS14" if is_codes else file_of(model)
    return (
        f"The orbits and clocks were made with {made_with}, but {PurePosixPath(file).name} holds the antenna model "
        f"{other_model}. The satellites' offsets differ between models, which can bias heights and absolute delays. "
        f"Add {file_of(model)}{' under that name' if is_codes else ''}: see docs/archives.md#antenna-models."
    )
