"""RINEX observation files, versions 2 to 4."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints, Texts
from engine.core.errors import listed
from engine.formats.document import Document, keeps_every_epoch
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
from engine.gnss.observations import Observations, ReceiverEvents, Setup, join_observations
from engine.gnss.signals import COVERAGE, HALF_CYCLE, LOST_LOCK, Signals, with_glonass_channels
from engine.gnss.systems import CONSTELLATIONS, SYSTEMS, satellite_number

#: Static work gains nothing from faster data: multipath and water vapour change over minutes.
THINNED_INTERVAL_S = 30.0
#: A file takes twice its size in memory, and each value that is kept about 110 bytes more.
MOST_BYTES = 2 * 2**30
MOST_VALUES = 25_000_000
#: An epoch has a place for every satellite, so one with fewer values takes as much memory as with this many.
_LEAST_VALUES_IN_EPOCH = 64
_DEFAULT_SCALES = {"R": "GLO", "C": "BDT"}
#: This stands in place of a record's column.
_OTHER_SYSTEM = -1
_GARBLED = -2


def read_observations(document: Document, names_unused: bool = True) -> Observations:
    """Read a file, keeping one epoch in each 30 s unless it has the hint `every_epoch` or `rover`.

    A loss of lock at an epoch that is dropped passes to the next one that is kept. Without `names_unused`, it is left
    to the caller to warn of the signals that are not used.
    """
    header = read_header(document)
    interval_s = 0.0 if keeps_every_epoch(document.hints) else THINNED_INTERVAL_S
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
    observations.events = _events(blocks, document.time_scale)
    if observations.all_signals:
        observations.all_signals = with_glonass_channels(observations.all_signals, stated_channels(header))

    name_unused_header_values(document, header)
    if names_unused:
        name_unused_signals(document, text, blocks, observations)
    return observations


def _events(blocks: list[Block], time_scale: str) -> ReceiverEvents | None:
    events = [event for block in blocks for event in block.events]
    if not events:
        return None
    table = ReceiverEvents(
        time=scale_to_gps(np.array([event.time for event in events]), time_scale),
        flag=np.array([event.flag for event in events], np.uint8),
        marker=np.array([event.marker for event in events]),
    )
    return table[np.argsort(table.time, kind="stable")]


def _kept_epochs(tags: Floats, interval_s: float) -> Ints:
    """Choose the epochs to keep: the first of each interval, or with no interval, the first of each distinct time."""
    times, first_of_time = np.unique(tags, return_index=True)
    if not interval_s:
        return first_of_time
    _, first_of_interval = np.unique(np.floor((times + 0.5) / interval_s), return_index=True)
    return first_of_time[first_of_interval]


def _kept_values(block: Block, interval_s: float) -> int:
    satellite_counts = np.array(block.counts)[_kept_epochs(np.array(block.times), interval_s)]
    type_count = max(map(len, block.types.values()))
    return int(np.maximum(satellite_counts * type_count, _LEAST_VALUES_IN_EPOCH).sum())


@dataclass
class _Lines(Columns):
    """One row for each satellite's record at an epoch."""

    #: Where the record starts in the text.
    line: Ints
    #: The kept epoch at or after it.
    epoch: Ints
    #: Its satellite's place among those of the first pair, and that satellite's number.
    column: Ints
    satellite: Ints

    @property
    def places(self) -> Places:
        return Places(self.epoch, self.satellite)


class _FirstPair:
    """The two phases and the two codes that a block has on the first pair of carriers of each system."""

    def __init__(self, block: Block, epoch_count: int, satellite_count: int) -> None:
        self._block = block
        self.phase_cycles = np.full((epoch_count, satellite_count, 2), np.nan)
        self.code_m = np.full((epoch_count, satellite_count, 2), np.nan)
        #: The types that each satellite has its two phases and its two codes from.
        self.types = np.full((satellite_count, 4), "", "U3")
        #: The last row takes what comes after the last epoch that is kept.
        self.lost_lock = np.zeros((epoch_count + 1, satellite_count), bool)
        #: The epochs with a garbled value.
        self.is_damaged = np.zeros(epoch_count, bool)

    def read(self, system: str, records: Records, kept: _Lines, dropped: _Lines) -> None:
        """Read both phases and both codes, each from the most wanted type that the satellite has tracked well."""
        cell = kept.epoch * len(self.types) + kept.column
        for slot, candidates in enumerate(_candidates(self._block, system)):
            samples = [records.values(index) for index, _ in candidates]
            present = [np.isfinite(sample) & (sample != 0) for sample in samples]
            choice = _choose([np.bincount(kept.column[rows], minlength=len(self.types)) for rows in present])

            for rank, (index, name) in enumerate(candidates):
                is_chosen = choice == rank  # (satellites,)
                self.types[is_chosen, slot] = name
                self.is_damaged[kept.epoch[np.isinf(samples[rank])]] = True
                is_used = present[rank] & is_chosen[kept.column]

                is_phase = slot < 2
                if is_phase:
                    flags = records.flags(index, kept.line)
                    is_used &= flags & HALF_CYCLE == 0
                    self._note_lost_lock(kept[is_used & (flags & LOST_LOCK != 0)])

                    # A loss of lock at a dropped epoch passes to the next one that is kept.
                    between = dropped[records.flags(index, dropped.line) & LOST_LOCK != 0]
                    self._note_lost_lock(between[is_chosen[between.column]])

                scale = scale_factor(self._block.header, system, name)
                table = self.phase_cycles if is_phase else self.code_m
                table.put(2 * cell[is_used] + slot % 2, samples[rank][is_used] / scale)

    def _note_lost_lock(self, lines: _Lines) -> None:
        self.lost_lock[lines.epoch, lines.column] = True


def _read_block(
    document: Document, text: FixedWidth, block: Block, interval_s: float, garbled: list[int]
) -> Observations | None:
    """The epochs under one header. The line of each epoch that is left out is added to `garbled`."""
    tags = scale_to_gps(np.array(block.times), document.time_scale)
    all_times = np.unique(tags)
    kept = _kept_epochs(tags, interval_s)
    times = tags[kept]

    # Each satellite's record at each of the file's epochs.
    block_epoch, line, packed_name = block.records(text)
    satellites, column, number = _satellites(packed_name)
    lines = _Lines(line=line, epoch=np.searchsorted(times, tags)[block_epoch], column=column, satellite=number)
    is_kept = np.isin(np.arange(len(tags)), kept)[block_epoch]

    pair = _FirstPair(block, len(times), len(satellites))
    pair.lost_lock[np.searchsorted(times, tags[block.power_failed])] = True
    pair.is_damaged[lines.epoch[is_kept & (column == _GARBLED)]] = True

    # System by system: every signal, and then the first pair.
    tables = [Signals.none()]
    for system in SYSTEMS:
        is_of_system = number // 100 == SYSTEMS.index(system)
        if not is_of_system.any():
            continue
        at_kept = lines[is_of_system & is_kept]
        at_dropped = lines[is_of_system & ~is_kept]
        records = Records(text, block, kept_lines=at_kept.line, dropped_lines=at_dropped.line)
        tables += read_signals(records, system, times, at_kept.places, at_dropped.places)
        if system in CONSTELLATIONS:
            pair.read(system, records, at_kept, at_dropped)

    # A damaged epoch is left out, and hands its losses of lock on to the next.
    is_damaged = pair.is_damaged
    is_whole = ~is_damaged
    garbled += (np.array(block.rows)[kept[is_damaged]] + 1).tolist()
    if not is_whole.any():
        return None
    pair.lost_lock[1:][is_damaged] |= pair.lost_lock[:-1][is_damaged]

    position = block.header.vector("APPROX POSITION XYZ")
    signals = Signals.join(tables)
    rows = is_whole if is_damaged.any() else slice(None)  # a slice makes no copy
    return Observations(
        marker=block.header.last("MARKER NAME").strip(),
        position=position if is_near_surface(position) else np.zeros(3),
        setups=[replace(_setup(block.header), since=float(all_times[0]))],
        times=times[is_whole],
        satellites=satellites,
        phase_cycles=pair.phase_cycles[rows],
        code_m=pair.code_m[rows],
        lost_lock=pair.lost_lock[:-1][is_whole],
        signals=np.array([" ".join(row) for row in pair.types], "U15"),
        fixable=_fixable(document, block.header, satellites, pair.types),
        epochs=len(all_times) - int(is_damaged.sum()),
        last=float(np.setdiff1d(all_times, times[is_damaged])[-1]),
        all_signals=signals.at(times[is_whole]) if is_damaged.any() else signals,
    )


def _satellites(packed: Ints) -> tuple[list[str], Ints, Ints]:
    """The GPS and Galileo satellites; each record's index among them; and its satellite's number, or -1."""
    codes = np.unique(packed)
    inverse = np.searchsorted(codes, packed)
    names = []
    for code in codes.tolist():
        try:
            names.append(satellite_name(code.to_bytes(3).decode("latin-1")))
        except ValueError:
            names.append("")

    used = sorted({name for name in names if name[:1] in CONSTELLATIONS})
    columns = {"": _GARBLED} | {name: column for column, name in enumerate(used)}
    index = [columns.get(name, _OTHER_SYSTEM) for name in names]
    numbers = [satellite_number(name) if name and name[0] in SYSTEMS else -1 for name in names]
    return used, np.array(index, int)[inverse], np.array(numbers, int)[inverse]


def _candidates(block: Block, system: str) -> list[list[tuple[int, str]]]:
    """List the file's (index, type) pairs for each of the two phases and two codes, the preferred ones first."""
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
    """Choose each satellite's first candidate that was tracked well enough, or -1 if there is none."""
    if not counts:
        return np.zeros(0, int)
    table = np.array(counts)  # (candidates, satellites)
    is_well_tracked = table >= COVERAGE * table.max(axis=0)
    return np.where(table.any(axis=0), is_well_tracked.argmax(axis=0), -1)


def _setup(header: Header) -> Setup:
    up, east, north = header.vector("ANTENNA: DELTA H/E/N").tolist()
    receiver = header.last("REC # / TYPE / VERS")[20:40].strip()
    antenna = header.last("ANT # / TYPE")
    return Setup(0.0, receiver, antenna[20:40].strip(), (east, north, up), serial=antenna[:20].strip())


def _fixable(document: Document, header: Header, satellites: list[str], signals: Texts) -> Bools:
    """Find the satellites whose ambiguities can be fixed: their phases are no fraction of a cycle off the others'.

    L2C and L2 P(Y) differ by a quarter cycle unless the converter aligned them. RINEX 4 demands
    that; RINEX 3 states it in SYS / PHASE SHIFT; RINEX 2 shows L2C only by its code, C2.
    """
    if counts_half_cycles(header):
        document.warn("The receiver counts half cycles, so its ambiguities will not be fixed.")
        return np.zeros(len(satellites), bool)

    fixable = np.ones(len(satellites), bool)
    if header.version >= 4:
        return fixable

    aligned = {line[0] + line[2:5] for line in header.all("SYS / PHASE SHIFT")}
    telling_slots = (0, 1) if header.version >= 3 else (3,)  # the two phases; or the second code
    for system, slot in product(CONSTELLATIONS, telling_slots):
        tracked = {column: signals[column, slot] for column, name in enumerate(satellites) if name[0] == system}
        tracked = {column: signal for column, signal in tracked.items() if signal}
        if not tracked:
            continue
        usual, _ = Counter(tracked.values()).most_common(1)[0]
        reference_mode = CONSTELLATIONS[system].tracking[slot % 2][0]
        for column, signal in tracked.items():
            are_aligned = all(name[2:] == reference_mode or system + name in aligned for name in (signal, usual))
            fixable[column] &= signal == usual or are_aligned

    if not fixable.all():
        document.warn(
            f"{listed(np.array(satellites)[~fixable])}: tracked on another signal than the rest. The header "
            "does not say that the phases are aligned, so these ambiguities will not be fixed."
        )
    return fixable
