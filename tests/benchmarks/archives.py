"""São Paulo's four zips alone, completed through a mirror on 127.0.0.1, against the whole folder.

python -m tests.benchmarks.archives
"""

import gzip
import tempfile
from pathlib import Path

import ncompress

from tests.support.archives import ANTEX, Archive, packed
from tests.support.processes import Installation
from tests.support.real import DATA

FOLDER = DATA / "networks" / "sao-paulo"
ANTENNAS = DATA / "antennas" / "igs-mixed.atx.gz"
COMPARED = ("ambiguities", "validation", "verdict", "start", "end")


def mirror_files():
    """The folder's other files, where the archives would have them."""
    files = {
        ANTEX: gzip.decompress(ANTENNAS.read_bytes()),
        "/peanpod.s3.ap-southeast-2.amazonaws.com/aux/products/tables/OLOAD_GO.BLQ.gz": packed(
            (FOLDER / "FES2014b.blq").read_bytes()
        ),
    }
    for path in FOLDER.glob("COD0OPSFIN*"):
        data = packed(ncompress.decompress(path.read_bytes())) if path.suffix == ".Z" else path.read_bytes()
        files[f"/www.aiub.unibe.ch/download/CODE/2023/{path.stem}.gz"] = data
    return files


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Archive() as mirror,
        Installation(Path(folder), TROPNET_ARCHIVE_MIRROR=mirror.url) as site,
    ):
        mirror.files = mirror_files()
        alone = site.process(*sorted(FOLDER.glob("*.zip")), "--fetch")
        whole = site.process(FOLDER, ANTENNAS)

    for entry in alone["inputs"]:
        print(f"{entry['name']:<45} {entry.get('source', 'uploaded')}")
    print(*alone["warnings"], sep="\n")
    differing = [key for key in COMPARED if alone[key] != whole[key]]
    if differing:
        raise SystemExit(f"The runs differ in {differing}.")
    print(f"After {len(mirror.asked)} requests, the runs agree in every digit of {', '.join(COMPARED)}.")


if __name__ == "__main__":
    main()
