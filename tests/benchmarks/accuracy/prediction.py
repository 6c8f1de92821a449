"""Stations that are left out of real networks and real zenith fields."""

from engine.formats.identify import read_files
from engine.inputs.gather import Correction, Inputs
from engine.pipeline.job import run
from tests.benchmarks.accuracy.pages import block, table
from tests.support import real

#: Every real dataset that has stations far enough apart to predict each other.
NETWORKS = ("netherlands", "sao-paulo", "suwon", "la-jolla", "osaka", "los-angeles", "basque")
FIELDS = ("hungary", "western-us")

_RIVALS = {"raw_mm": "Model alone", "idw_mm": "Inverse distance", "trend_mm": "Height trend", "zhang1999_mm": "Zhang"}
_RAY_RIVALS = {key: title for key, title in _RIVALS.items() if key != "trend_mm"}


def _validation(name):
    return real.result(name).summary["validation"]


def _header(rivals):
    return (*rivals.values(), "Learned", "Learned / best other", "In the 95 % band", "At single stations")


def _cells(score, rivals):
    rivals_mm = [score[key] for key in rivals]
    ratio = score["learned_mm"] / min(rivals_mm)
    spread = "{:.2f}–{:.2f}".format(*score["coverage_95_range"]) if score["coverage_95_range"] else "–"
    return (*rivals_mm, score["learned_mm"], f"{ratio:.2f}", f"{score['coverage_95']:.3f}", spread)


def _fixed(summary):
    return f"{100 * summary['ambiguities']['fixed_fraction']:.1f} %"


@block
def headline():
    """The README's table: the test that each run's verdict leads with."""
    rows = []
    for name in (*NETWORKS, *FIELDS):
        score = _validation(name)["zenith" if name in FIELDS else "nearest_reference"]
        best = min((key for key in _RIVALS if key in score and key != "raw_mm"), key=score.get)
        rows.append(
            (
                name,
                f"{len(real.result(name).summary['stations']):,}",
                "zenith delay" if name in FIELDS else "double differences",
                score["raw_mm"],
                score[best],
                score["learned_mm"],
                f"{round(100 * score['improvement'])} %",
                f"{100 * score['coverage_95']:.0f} %",
            )
        )
    header = ("Real data", "Stations", "Tested", "Model alone", "Best rival", "TropNet", "Gain", "In the 95 % band")
    return table(header, rows)


@block
def networks():
    rows = []
    for name in NETWORKS:
        for kind in ("nearest_reference", "new_station", "new_satellite"):
            cells = _cells(_validation(name)[kind], _RAY_RIVALS)
            rows.append((name, _fixed(real.result(name).summary), kind.replace("_", " "), *cells))
    return table(("Network", "Fixed", "Test", *_header(_RAY_RIVALS)), rows)


@block
def three_stations():
    files = read_files(*real.paths("sao-paulo"))
    rows = []
    for name in real.positions("sao-paulo"):
        summary = run(Inputs.gather(files, {name: Correction(left_out=True)})).summary
        rows.append((name, _fixed(summary), *_cells(summary["validation"]["new_station"], _RAY_RIVALS)))
    return table(("São Paulo without", "Fixed", *_header(_RAY_RIVALS)), rows)


@block
def fields():
    """The products, and the series of point positioning in those networks that have precise clocks."""
    scores = {name: _validation(name)["zenith"] for name in (*FIELDS, *NETWORKS)}
    rows = [(name, *_cells(score, _RIVALS)) for name, score in scores.items() if score]
    return table(("Field", *_header(_RIVALS)), rows)
