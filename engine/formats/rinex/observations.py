"""RINEX observation files, versions 2 to 4."""

from collections import Counter
from dataclasses import replace

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, Texts
from engine.core.errors import listed
from engine.formats.document import Document
from engine.formats.fixed_width import FixedWidth
from engine.formats.rinex.all_signals import (
    Places,
    Records,
    counts_half_cycles,
    read_signals,
    scale_factor,
    stated_channels,
)
from engine.formats.rinex.epochs import Block, read_blocks
from engine.formats.rinex.header import Header, read_header, satellite_name
from engine.formats.rinex.unused import name_unused_header_values, name_unused_signals
from engine.geodesy.frames import is_near_surface
from engine.geodesy.time import scale_to_gps
from engine.gnss.observations import Observations, Setup, join_observations
from engine.gnss.signals import COVERAGE, Signals, with_glonass_channels
from engine.gnss.systems import CONSTELLATIONS, SYSTEMS, satellite_number

#: Static work gains nothing from faster data: multipath and water vapour change over minutes.
THINNED_INTERVAL_S = 30.0
#: A file takes twice its size in memory, and each value that is kept about 110 bytes more.
MOST_BYTES = 2 * 2**30
MOST_VALUES = 25_000_000
#: An epoch has a place for every satellite, so one with fewer values takes as much memory as with this many.
_LEAST_VALUES_IN_EPOCH = 64
_DEFAULT_SCALES = {"R": "GLO", "C": "BDT"}


def read_observations(document: Document) -> Observations:
    """Read a file, keeping one epoch in each 30 s unless it has the hint `every_epoch`.

    A loss of lock at an epoch that is dropped passes to the next one that is kept.
    """
    header = read_header(document)
    interval_s = 0.0 if document.hints.get("every_epoch") else THINNED_INTERVAL_S
    if not any(Block(header).types.values()):
        raise document.error("The header lists no observation types.", "Convert the raw data again.")
    text = FixedWidth(document.plain_within(MOST_BYTES))
    blocks = read_blocks(document, text, header)
    if sum(_kept_values(block, interval_s) for block in blocks) > MOST_VALUES:
        raise document.error(
            f"The file has over {MOST_VALUES:,} values at the epochs that are kept.", "Split it by day."
        )

    named = header.last("TIME OF FIRST OBS")[43:].strip()
    document.time_scale = named or _DEFAULT_SCALES.get(header.lines[0][40:41], "GPS")
    garbled: list[int] = []
    parts = [part for block in blocks if (part := _read_block(document, text, block, interval_s, garbled))]
    document.left_out(garbled, "epoch", "with a cut or garbled value")
    if not parts:
        raise document.error("The file holds no whole epoch.", "Check that it was converted and downloaded to its end.")
    observations = join_observations(parts)
    if observations.all_signals:
        observations.all_signals = with_glonass_channels(observations.all_signals, stated_channels(header))

    name_unused_header_values(document, header)
    name_unused_signals(document, text, blocks, observations)
    return observations


def _kept_epochs(tags: Floats, interval_s: float) -> Ints:
    """The first of each interval, in order of time; or with no interval, the first of each time."""
    times, first_of_time = np.unique(tags, return_index=True)
    if not interval_s:
        return first_of_time
    _, first_of_interval = np.unique(np.floor((times + 0.5) / interval_s), return_index=True)
    return first_of_time[first_of_interval]


def _kept_values(block: Block, interval_s: float) -> int:
    satellite_counts = np.array(block.counts)[_kept_epochs(np.array(block.times), interval_s)]
    type_count = max(map(len, block.types.values()))
    return int(np.maximum(satellite_counts * type_count, _LEAST_VALUES_IN_EPOCH).sum())


def _read_block(
    document: Document, text: FixedWidth, block: Block, interval_s: float, garbled: list[int]
) -> Observations | None:
    tags = scale_to_gps(np.array(block.times), document.time_scale)
    all_times = np.unique(tags)
    kept = _kept_epochs(tags, interval_s)
    owner, rows, packed = block.records(text)
    satellites, column, number = _satellites(packed)
    target = np.searchsorted(tags[kept], tags)[owner]  # the kept epoch at or after each record
    is_kept = np.isin(owner, kept)
    shape = (len(kept), len(satellites))
    values = np.full((*shape, 4), np.nan)
    lost = np.zeros((shape[0] + 1, shape[1]), bool)
    lost[np.searchsorted(tags[kept], tags[block.power_failed])] = True
    signals = np.full((len(satellites), 4), "", "U3")
    damaged = np.zeros(len(kept), bool)
    damaged[target[is_kept & (column == _GARBLED)]] = True
    tables = [Signals.none()]
    for system in SYSTEMS:
        ours = number // 100 == SYSTEMS.index(system)
        full = np.flatnonzero(ours & is_kept)
        dropped = np.flatnonzero(ours & ~is_kept)
        if not ours.any():
            continue

        # Every signal.
        records = Records(text, block, kept_lines=rows[full], dropped_lines=rows[dropped])
        places = [Places(target[own], number[own]) for own in (full, dropped)]
        tables += read_signals(records, system, tags[kept], *places)
        if system not in CONSTELLATIONS:
            continue

        # The two phases and two codes of the first pair, each from the most wanted type that was tracked well.
        for slot, candidates in enumerate(_candidates(block, system)):
            samples = [records.values(index) for index, _ in candidates]
            present = [np.isfinite(sample) & (sample != 0) for sample in samples]
            choice = _choose([np.bincount(column[full[p]], minlength=shape[1]) for p in present])
            for k, (index, name) in enumerate(candidates):
                damaged[target[full[np.isinf(samples[k])]]] = True
                signals[choice == k, slot] = name
                use = present[k] & (choice[column[full]] == k)
                if slot < 2:
                    flags = records.flags(index, rows[full])
                    use &= flags & 2 == 0  # half a cycle may be missing
                    between = dropped[choice[column[dropped]] == k]
                    skipped = records.flags(index, rows[between])
                    slipped = np.append(full[use & (flags & 1 == 1)], between[skipped & 1 == 1])
                    lost[target[slipped], column[slipped]] = True
                scale = scale_factor(block.header, system, name)
                values[target[full[use]], column[full[use]], slot] = samples[k][use] / scale
    garbled += (np.array(block.rows)[kept[damaged]] + 1).tolist()
    if damaged.all():
        return None
    lost[1:][damaged] |= lost[:-1][damaged]
    position = block.header.vector("APPROX POSITION XYZ")
    return Observations(
        marker=block.header.last("MARKER NAME").strip(),
        position=position if is_near_surface(position) else np.zeros(3),
        setups=[replace(_setup(block.header), since=float(all_times[0]))],
        times=tags[kept[~damaged]],
        satellites=satellites,
        phase_cycles=values[~damaged, :, :2],
        code_m=values[~damaged, :, 2:],
        lost_lock=lost[:-1][~damaged],
        signals=np.array([" ".join(row) for row in signals], "U15"),
        fixable=_fixable(document, block.header, satellites, signals),
        epochs=len(all_times) - int(damaged.sum()),
        last=float(np.setdiff1d(all_times, tags[kept[damaged]])[-1]),
        all_signals=Signals.join(tables).at(tags[kept[~damaged]]),
    )


_OTHER_SYSTEM, _GARBLED = -1, -2


def _satellites(packed: Ints) -> tuple[list[str], Ints, Ints]:
    """The GPS and Galileo satellites; each record's index among them; and its satellite's number, or -1."""
    codes, inverse = np.unique(packed, return_inverse=True)
    names = []
    for code in codes.tolist():
        try:
            names.append(satellite_name(code.to_bytes(3).decode("latin-1")))
        except ValueError:
            names.append("")
    used = sorted({name for name in names if name[:1] in CONSTELLATIONS})
    index = [used.index(n) if n in used else _OTHER_SYSTEM if n else _GARBLED for n in names]
    numbers = [satellite_number(name) if name and name[0] in SYSTEMS else -1 for name in names]
    return used, np.array(index, int)[inverse], np.array(numbers, int)[inverse]


def _candidates(block: Block, system: str) -> list[list[tuple[int, str]]]:
    """For each of the two phases and two codes, the file's (index, type) pairs, most wanted first."""
    constellation = CONSTELLATIONS[system]
    if block.is_version_2:
        types = block.types.get("", [])
        first, second = list(constellation.bands)
        wanted = [[f"L{first}"], [f"L{second}"], [f"C{first}", f"P{first}"], [f"P{second}", f"C{second}"]]
    else:
        types = block.types.get(system, [])
        carriers = list(zip(constellation.bands, constellation.tracking, strict=True))
        wanted = [[kind + band + mode for mode in modes] for kind in "LC" for band, modes in carriers]
    return [[(types.index(name), name) for name in names if name in types] for names in wanted]


def _choose(counts: list[Ints]) -> Ints:
    """For each satellite, the first candidate that was tracked well enough; -1 for none."""
    if not counts:
        return np.zeros(0, int)
    table = np.array(counts)
    return np.where(table.any(axis=0), np.argmax(table >= COVERAGE * table.max(axis=0), axis=0), -1)


def _setup(header: Header) -> Setup:
    up, east, north = header.vector("ANTENNA: DELTA H/E/N").tolist()
    receiver = header.last("REC # / TYPE / VERS")[20:40].strip()
    antenna = header.last("ANT # / TYPE")
    return Setup(0.0, receiver, antenna[20:40].strip(), (east, north, up), serial=antenna[:20].strip())


def _fixable(document: Document, header: Header, satellites: list[str], signals: Texts) -> Bools:
    """False where a phase may be a fraction of a cycle off from that of the other satellites.

    L2C and L2 P(Y) differ by a quarter cycle unless the converter aligned them. RINEX 4 demands
    that; RINEX 3 states it in SYS / PHASE SHIFT; RINEX 2 shows L2C only by its code, C2.
    """
    if counts_half_cycles(header):
        document.warn("The receiver counts half cycles, so its ambiguities will not be fixed.")
        return np.zeros(len(satellites), bool)
    aligned = {line[0] + line[2:5] for line in header.all("SYS / PHASE SHIFT")}
    fixable = np.ones(len(satellites), bool)
    for system in CONSTELLATIONS:
        for slot in (0, 1) if header.version >= 3 else (3,):
            own = {i: signals[i, slot] for i, name in enumerate(satellites) if name[0] == system}
            usual = Counter(filter(None, own.values())).most_common(1)
            for i, signal in own.items():
                if signal and signal != usual[0][0] and header.version < 4:
                    reference = CONSTELLATIONS[system].tracking[slot % 2][0]
                    pair = (signal, usual[0][0])
                    fixable[i] &= all(s[2:] == reference or system + s in aligned for s in pair)
    if not fixable.all():
        document.warn(
            f"{listed(np.array(satellites)[~fixable])}: tracked on another signal than the rest. The header "
            "does not say that the phases are aligned, so these ambiguities will not be fixed."
        )
    return fixable
