"""Files that TropNet knows by sight and cannot use. Each is called by its name, with what to bring in its place."""

import re
from typing import NamedTuple

from engine.formats.cells import is_spreadsheet
from engine.formats.document import Document
from engine.formats.instruments import rpg
from engine.formats.rinex.header import file_type

_TO_RINEX = "Convert a receiver's raw data to RINEX first, with its maker's tool or RTKLIB's convbin."
_REPACK = "Unpack it, or pack it again as zip, tar or gzip."
_TO_CSV = "Save it as xlsx or CSV."
_NEEDS_ORBITS = "Add SP3 orbits or a RINEX navigation file in its place."
_AS_BINARY = "Record or copy the stream again, as binary data."
_LEAVE_OUT = "Leave it out."


class _Known(NamedTuple):
    #: A regular expression that is searched for in the file's first bytes.
    mark: bytes
    cause: str
    remedy: str


def _raw(mark: bytes, maker: str) -> _Known:
    return _Known(mark, f"This looks like a receiver's raw data ({maker}).", _TO_RINEX)


_BINARY = [
    _Known(rb"\A7z\xbc\xaf", "This is a 7-Zip archive.", _REPACK),
    _Known(rb"\ARar!", "This is a RAR archive.", _REPACK),
    _Known(rb"\A\x28\xb5\x2f\xfd", "This is packed with Zstandard.", _REPACK),
    _Known(rb"\A\xd0\xcf\x11\xe0", "This is an Excel or Word file in the old binary format.", _TO_CSV),
    _Known(rb"\APAR1", "This is a Parquet table.", "Download or save it as CSV; GHCN-hourly also comes as PSV."),
    _Known(rb"\ASQLite format 3", "This is an SQLite database or a GeoPackage.", "Export its table as CSV."),
    _Known(rb"\AMATLAB \d", "This is a MATLAB file.", "Export its table as CSV."),
    _Known(rb"\A\x93NUMPY", "This is a NumPy array.", "Export it as CSV, with headings."),
    _Known(rb"\A\x0e\x03\x13\x01", "This is an HDF4 file.", "Convert it to netCDF, or terrain to GeoTIFF."),
    _Known(rb"\A\0\0\x27\x0a", "This is part of a shapefile.", "Export points as CSV, or terrain as GeoTIFF."),
    _Known(rb"\A(\x89PNG|\xff\xd8\xff|GIF8)", "This is a picture.", _LEAVE_OUT),
    _Known(
        rb"(?s)\A.{0,60}BUFR", "These are weather reports in BUFR.", "Decode them to CSV; E-GVAP also has COST-716."
    ),
    _raw(rb"\A\$@", "Septentrio"),
    _raw(rb"\A\xb5b|\xb5b\x02\x15", "u-blox"),
    _Known(rb"\A\xd3[\0-\x03]", "This starts like RTCM 3, but no frame has a right checksum.", _AS_BINARY),
    _raw(rb"\A\xaaD[\x12\x13]", "NovAtel"),
    _raw(rb"\A\xaaD\xb5", "Unicore"),
    _raw(rb"\AJP0", "Javad or Topcon"),
    _raw(rb"\A\$BIN", "Hemisphere"),
]
_TEXT = [
    _Known(rb"(?is)\A\s*<.{0,600}geodesyml", "This is a site log in GeodesyML.", "Download the log as text (.log)."),
    _Known(
        rb"(?is)\A\s*<.{0,400}<(kml|gpx)\b", "This is a KML or GPX file.", "Export its points as CSV, with heights."
    ),
    _Known(
        rb"PRES +HGHT +TEMP +DWPT +RELH +MIXR",
        "This is a sounding from the University of Wyoming's page, as a text list.",
        "Download it there as comma-separated values, or take the station's IGRA2 file.",
    ),
    _Known(
        rb"(?i)\A\s*<(!doctype|html|head|\?xml)",
        "This is a web page or XML, such as a server's sign-in or error page.",
        "Download the data file again.",
    ),
    _Known(
        rb"\ASOURCETABLE 200|(?m:^STR;([^;\n]*;){16})",
        "This is a caster's source table, which it sends for a mount point that it does not have.",
        "Record one of the mount points that it lists, or add the caster on the Live page.",
    ),
    _Known(
        rb"(?m)^[#%](RANGE|RANGECMP\d?|OBSV[MH]|BESTPOS|BESTNAV)A,",
        "This is a receiver's raw data (NovAtel or Unicore, as text).",
        "Convert it to RINEX with its maker's tool.",
    ),
    _Known(
        rb"\Aversion https://git-lfs",
        "This is a Git LFS pointer, and not the file that it stands for.",
        "Fetch the file with git lfs pull.",
    ),
    _Known(
        rb"\A.{0,80}IONEX VERSION",
        "It holds ionosphere maps, which TropNet does not use.",
        "Leave it out: two frequencies remove the ionosphere.",
    ),
    _Known(
        rb"(?m)^\$G[PNLAB](GGA|RMC|GSV|GSA|GNS),",
        "These are NMEA sentences, which hold positions and no carrier phase.",
        "Log the receiver's raw data, and convert those to RINEX.",
    ),
    _Known(
        rb"(?m)^# (Raw,|Header Description)",
        "This is a log of Android's GnssLogger.",
        "Have the app write RINEX. A run needs carrier phase on two frequencies.",
    ),
    _Known(
        rb"(?m)^%.* Q +ns +sd[nex]",
        "This is an RTKLIB solution, which holds positions and no delays.",
        "Upload its status file (.pos.stat), or the RINEX observations.",
    ),
    _Known(
        rb"DIFFERENTIAL \(P1-|CODE BIASES FOR",
        "It holds code biases in Bernese's old format.",
        "Leave it out, or add the same centre's Bias-SINEX (.BIA or .BSX).",
    ),
    _Known(rb"\A%=ORBEX", "It holds satellite attitudes in ORBEX, which TropNet does not use.", _LEAVE_OUT),
    _Known(
        rb"(?i)MJD +X-?_?pole +Y-?_?pole",
        "It holds Earth rotation parameters.",
        "Leave it out: SP3 orbits are Earth-fixed already.",
    ),
    _Known(rb"(?i)\*+ *Week +\d+ almanac", "This is a YUMA almanac, which is good to kilometres.", _NEEDS_ORBITS),
    _Known(rb"(?m)^1 \d{5}[UCS] .{61}\n2 \d{5} ", "These are two-line elements, good to kilometres.", _NEEDS_ORBITS),
    _Known(
        rb"TYPE 001: RENAMING OF STATIONS",
        "This is a Bernese station information file.",
        "Add the stations' site logs, or correct their antennas on the dataset's page.",
    ),
    _Known(
        rb"<ant_info\.\d+>", "These are antenna calibrations in the NGS's old format.", "Use ANTEX, such as ngs20.atx."
    ),
    _Known(rb"(?i)\Ancols +\d+\s+nrows", "This is terrain as an Esri ASCII grid.", "Convert it to GeoTIFF."),
]


def refuse_if_known(document: Document) -> None:
    """Raise InputError for a file that no reader took and that cannot be a table."""
    if not document.head.strip():
        raise document.error("The file is empty.", "Download or export it again.")
    if is_spreadsheet(document):
        return

    if letter := file_type(document):
        raise document.error(
            f"This is a RINEX file of type {letter}, which TropNet does not use.",
            "Upload observation (O), navigation (N), meteorological (M) or clock (C) files.",
        )
    if rpg.is_retrieval_file(document):
        raise document.error(
            "This RPG file holds a retrieval's coefficients, which TropNet does not use.",
            "Upload the .IWV file that the instrument made with them.",
        )

    # Some receivers mix sentences of text into their binary logs.
    start, kinds = (document.head.encode(), _TEXT) if document.is_text else (document.data[:16_384], _BINARY)
    for known in kinds:
        if re.search(known.mark, start):
            raise document.error(known.cause, known.remedy)

    if not document.is_text:
        if re.search(r"(?i)\.(t0[0-4]|m00|dat|tps|jps|sbf|ubx)$", document.name):
            raise document.error("By its name, this is a receiver's raw data.", _TO_RINEX)
        raise document.error(
            "This is binary data of no known format.", "If it is a receiver's raw data, convert it to RINEX."
        )
