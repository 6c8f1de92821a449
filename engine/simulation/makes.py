"""Simulated receivers of several makes, which record each signal with its own biases, noise and antenna pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.atmosphere.ionosphere import DELAY_PER_TEC
from engine.core.arrays import Floats, Ints, groups
from engine.geodesy.constants import LIGHT_SPEED
from engine.geodesy.time import DAY
from engine.gnss.antennas import Antennas, carrier_pattern, receiver_correction, receiver_pattern_m
from engine.gnss.biases import Biases
from engine.gnss.generations import renumbered_by
from engine.gnss.nominal import nominal_channel
from engine.gnss.observations import Setup, from_signals
from engine.gnss.signals import LOST_LOCK, Signals
from engine.gnss.systems import FAMILY_BANDS, carriers_of, family_of, first_link, frequency_hz, satellite_number
from engine.simulation.atmosphere import Truth
from engine.simulation.receiver import Flaws, Recording, TrueRays, multipath_noise, true_rays
from engine.station.sky import Sky


@dataclass(frozen=True)
class Make:
    #: The signals that it tracks, by family of satellites, as RINEX 3 names them.
    signals: dict[str, str]
    #: Its noise, as a factor on that of `Flaws`.
    noise: float = 1.0


MAKES = {
    "geodetic": Make(
        {"G": "1C 2W 2L 5Q", "E": "1C 5Q 7Q", "C": "2I 7I 6I", "C3": "2I 1P 5P 6I", "R": "1C 2P", "J": "1C 2L 5Q"}
    ),
    # An older reference receiver, with two carriers of each system.
    "dual": Make({"G": "1C 2W", "E": "1X 5X", "C": "2I 6I", "C3": "2I 6I", "R": "1C 2P"}),
    "low-cost": Make({"G": "1C 2L", "E": "1C 7Q", "C": "2I 7I", "C3": "2I", "R": "1C 2C", "J": "1C 2L"}, noise=1.5),
    "l1-l5": Make({"G": "1C 5Q", "E": "1C 5Q", "C": "2I", "C3": "1P 5P", "R": "1C", "J": "1C 5Q"}, noise=1.5),
}

#: The spread of the code biases, in metres: between a satellite's bands, between the signals of one band, and in a
#: receiver. GLONASS's also differ by the last from one channel to the next.
_SATELLITE_BAND_BIAS_M = 1.0
_SATELLITE_SIGNAL_BIAS_M = 0.15
_RECEIVER_BIAS_M = 3.0
_CHANNEL_BIAS_M = 0.2
#: A receiver's phase bias from one GLONASS channel to the next.
_CHANNEL_PHASE_BIAS_M = 0.01
#: The ionosphere-free combination has about this many times the noise of one carrier.
_COMBINATION_NOISE = 3.0


def sent_signals(satellite: str) -> list[str]:
    """The signals that a satellite sends and any make tracks.

    One GPS satellite in four is too old for L2C, and every second for L5.
    """
    number = int(satellite[1:3])
    names = {name for make in MAKES.values() for name in make.signals.get(family_of(satellite), "").split()}
    if satellite[0] == "G":
        names -= {name for name, step in (("2L", 4), ("5Q", 2)) if number % step == 0}
    return sorted(names)


def satellite_biases(random: np.random.Generator, satellites: Sequence[str], start: float, end: float) -> Biases:
    """Draw a bias for every code.

    As in real products, the clocks take up that of each satellite's usual pair of signals.
    """
    rows = []
    for satellite in satellites:
        names = sent_signals(_link_at(satellite, start))
        by_band_m = random.normal(0, _SATELLITE_BAND_BIAS_M, 10)
        bias_m = {name: by_band_m[int(name[0])] + random.normal(0, _SATELLITE_SIGNAL_BIAS_M) for name in names}

        carriers = carriers_of(satellite)
        usual = [band + modes[0] for band, modes in zip(carriers.bands, carriers.tracking, strict=True)]
        in_clock_m = np.dot(carriers.ionosphere_free, [bias_m[name] for name in usual])
        rows += [(satellite, f"C{name}", bias_m[name] - in_clock_m) for name in names]

    satellite_column, observables, values_m = map(np.array, zip(*rows, strict=True))
    first, last = np.full(len(rows), start // DAY * DAY), np.full(len(rows), (end // DAY + 1) * DAY)
    return Biases(satellite_column, observables, first, last, values_m)


def record_signals(
    random: np.random.Generator,
    name: str,
    marker: Floats,
    setup: Setup,
    make: Make,
    *,
    sky: Sky,
    antennas: Antennas,
    truth: Truth,
    flaws: Flaws,
    biases: Biases,
) -> Recording:
    """Simulate all the signals of a make of receiver.

    The recording's `cycles` are those of the first pair that the make has of each family.
    """
    rays = true_rays(random, marker, setup, sky, antennas, truth)
    receiver = _Receiver(random, rays, sky, antennas, setup, flaws, make)

    tables = []
    pair_cycles = np.zeros((len(sky.times), len(sky.links), 2))
    for rows in groups(rays.satellite):
        column = int(rays.satellite[rows[0]])
        satellite = _link_at(sky.links[column], sky.times[0])
        tracked = make.signals.get(family_of(satellite), "").split()
        cycles, is_flagged = receiver.ambiguities()

        for signal in sorted(set(tracked) & set(sent_signals(satellite))):
            table = receiver.signal(satellite, signal, rows)
            table.phase_cycles += cycles[rays.epoch[rows], int(signal[0])]
            table.code_m += biases[biases.satellite == satellite[:3]].of(f"C{signal}", table.time)
            table.flags[is_flagged[rays.epoch[rows]]] = LOST_LOCK
            tables.append(table)

        has_band = {signal[0] for signal in tracked}
        if pairs := [bands for bands in FAMILY_BANDS[family_of(satellite)] if has_band >= set(bands)]:
            pair_cycles[:, column] = cycles[:, [int(band) for band in pairs[0]]]

    header = marker + random.normal(0, 2, 3)
    return Recording(
        from_signals(name, header, [replace(setup, since=sky.times[0])], Signals.join(tables)), pair_cycles
    )


def _link_at(satellite: str, time: float) -> str:
    """Name a satellite with the generation that its number has at this time."""
    return first_link(satellite_number(satellite), renumbered_by(time))


class _Receiver:
    def __init__(
        self,
        random: np.random.Generator,
        rays: TrueRays,
        sky: Sky,
        antennas: Antennas,
        setup: Setup,
        flaws: Flaws,
        make: Make,
    ) -> None:
        self.random = random
        self.rays = rays
        self.times = sky.times
        self.antenna = antennas.receiver(setup.antenna, setup.serial).antenna
        self.flaws = flaws
        self.make = make

        # Its own biases. Phases are aligned within a band, and BeiDou's two generations differ.
        signals = [(family, signal) for family, names in make.signals.items() for signal in names.split()]
        self.code_bias_m = {key: random.normal(0, _RECEIVER_BIAS_M) for key in signals}
        self.phase_bias_cycles = {family: random.random(10) for family in make.signals}
        self.channel_bias_m = random.normal(0, [_CHANNEL_BIAS_M, _CHANNEL_PHASE_BIAS_M])

    def ambiguities(self) -> tuple[Floats, np.ndarray]:
        """Draw one satellite's whole cycles, shape (times, band digits), and the epochs with a loss-of-lock flag."""
        count = len(self.times)
        rays_in_an_hour = len(self.rays.epoch) / count * 3600 / (self.times[1] - self.times[0])
        slipped = self.random.random(count) < self.flaws.slips_per_hour / rays_in_an_hour
        slips = slipped[:, None] * self.random.integers(-9, 10, (count, 10))
        cycles = self.random.integers(-500, 500, 10) + np.cumsum(slips, axis=0)
        return cycles, slipped & (self.random.random(count) < 0.5)

    def signal(self, satellite: str, signal: str, rows: Ints) -> Signals:
        """Simulate one signal along one satellite's rays, without the whole cycles and the satellite's code bias."""
        rays = self.rays[rows]
        band, mode = signal[0], signal[1]
        family = family_of(satellite)
        channel = nominal_channel(int(satellite[1:])) if family == "R" else 0
        carrier_hz = frequency_hz(satellite[0], band, channel)

        # The true rays hold the antenna's ionosphere-free pattern, and this carrier has its own.
        range_m = rays.range_m - receiver_correction(self.antenna, satellite, rays.azimuth, rays.elevation)
        if pattern := carrier_pattern(self.antenna, satellite[0], band):
            range_m = range_m + receiver_pattern_m(pattern, rays.azimuth, rays.elevation)
        ionosphere_m = DELAY_PER_TEC * rays.tec / carrier_hz**2

        noise = multipath_noise(self.random, self.times, (2,))[rays.epoch]
        code_noise, phase_noise = (self.make.noise * noise / np.sin(rays.elevation)[:, None]).T
        code_by_channel_m, phase_by_channel_m = channel * self.channel_bias_m
        phase_m = range_m - ionosphere_m + phase_noise * self.flaws.phase_m / _COMBINATION_NOISE + phase_by_channel_m
        code_m = range_m + ionosphere_m + code_noise * self.flaws.code_m + code_by_channel_m

        # The satellite's phase bias on each band: any fraction of a cycle, but the same for all receivers.
        number = satellite_number(satellite)
        bias_cycles = np.random.default_rng([number, int(band)]).random() + self.phase_bias_cycles[family][int(band)]
        return Signals.of(
            time=self.times[rays.epoch],
            satellite=number,
            band=int(band),
            mode=ord(mode),
            channel=channel,
            phase_cycles=phase_m * carrier_hz / LIGHT_SPEED + rays.turns + bias_cycles,
            code_m=code_m + self.code_bias_m[family, signal],
        )
