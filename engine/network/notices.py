"""Tell the user what was left out before the network adjustment, and why."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.core.errors import counted, listed
from engine.core.notes import on_lost_satellites
from engine.geodesy.time import HOUR, spoken, to_calendar
from engine.gnss.orbits import Orbits
from engine.gnss.stations import Station
from engine.gnss.time_tags import wrong_time_tags
from engine.station.ppp import CheckedPpp
from engine.station.rays import Rays
from engine.station.sky import Sky

#: Times that lie closer than this are told as one span.
_SAME_SPAN_S = HOUR / 2
#: Orbits and clocks are warned of if they put more than this into the zenith delay: more than good ones do.
_NOTABLE_PRODUCT_SIGMA_M = 0.004
_BETTER_PRODUCTS = "Rapid or final orbits and clocks would mend that."


def spans_in_words(times: Floats) -> str:
    """Describe one or more times of a session, as in `at 10:24 and from 16:48 to 17:06 on 2017-09-19`."""
    times = np.unique(times)
    spans = []
    for span in np.split(times, np.flatnonzero(np.diff(times) > _SAME_SPAN_S) + 1):
        first = f"{to_calendar(span[0]):%H:%M}"
        last = f"{to_calendar(span[-1]):%H:%M}"
        spans.append(f"at {first}" if first == last else f"from {first} to {last}")
    return f"{listed(spans, 4)} on {to_calendar(times[0]):%Y-%m-%d}"


def of_station_without_position(station: Station, orbits: Sequence[Orbits], warn: Callable[[str], None]) -> None:
    if wrong := wrong_time_tags(station.observations, orbits):
        warn(f"{station.name} was left out, as {wrong}. Correct the time system in its receiver or its converter.")
    else:
        warn(
            f"{station.name} was left out, as its code fits no one position: it moves, or too few of its "
            "observations have orbits and fall on the epochs of the other stations."
        )


def of_code_outliers(station: str, outliers: Rays, sky: Sky, warn: Callable[[str], None]) -> None:
    if len(outliers):
        warn(
            f"{station}: left out {counted(len(outliers), 'observation')} of {_named(outliers.link, sky)} "
            f"{spans_in_words(sky.times[outliers.epoch])}, whose code is over a kilometre off."
        )


def of_drifting_satellites(is_drifting: Bools, sky: Sky, warn: Callable[[str], None]) -> None:
    if is_drifting.any():
        message = (
            f"Left out {_named(np.flatnonzero(is_drifting), sky)} in the session from {spoken(sky.times[0])}: the "
            "range runs away from the orbit and clock, as after a manoeuvre or with a bad orbit."
        )
        warn(_on_satellites(message, np.flatnonzero(is_drifting), sky))


def of_predicted_clocks(predicted: Bools, sky: Sky, warn: Callable[[str], None]) -> None:
    """Warn of predicted clocks. `predicted` has the shape (times, satellites)."""
    if predicted.any():
        warn(
            f"The SP3 file's clocks are predicted {spans_in_words(sky.times[predicted.any(axis=1)])}. They are too "
            f"poor for point positioning, so they do not anchor the run. {_BETTER_PRODUCTS}"
        )


def of_unhealthy_satellites(unhealthy: Bools, sky: Sky, warn: Callable[[str], None]) -> None:
    """Warn of unhealthy satellites. `unhealthy` has the shape (times, satellites)."""
    epoch, satellite = np.nonzero(unhealthy)
    if len(epoch):
        message = (
            f"The navigation message marks {_named(satellite, sky)} as unhealthy {spans_in_words(sky.times[epoch])}. "
            "An unhealthy satellite does not anchor the run."
        )
        warn(_on_satellites(message, satellite, sky))


def of_ppp(by_station: Mapping[str, CheckedPpp], sky: Sky, warn: Callable[[str], None]) -> None:
    """Warn of what PPP left out. Misfits that most stations share are blamed on the orbits and clocks."""
    satellites = np.concatenate([ppp.unfit_satellites for ppp in by_station.values()])
    if len(satellites):
        message = (
            f"Point positioning left out {_named(satellites, sky)} in the session from {spoken(sky.times[0])}: the "
            "phase does not fit the orbit and clock."
        )
        warn(_on_satellites(message, satellites, sky))

    unfit_epochs = {name: ppp.unfit_epochs for name, ppp in by_station.items() if len(ppp.unfit_epochs)}
    if len(unfit_epochs) > len(by_station) / 2:
        times = sky.times[np.concatenate(list(unfit_epochs.values()))]
        warn(
            f"The orbits or clocks are centimetres off {spans_in_words(times)}, as predicted clocks are, so they do "
            f"not anchor the run then. {_BETTER_PRODUCTS}"
        )
    else:
        for name, epochs in unfit_epochs.items():
            warn(
                f"{name}: its phases do not fit the orbits and clocks {spans_in_words(sky.times[epochs])}, so it does "
                "not anchor the run then."
            )

    sigmas_m = [ppp.solution.product_sigma_m for ppp in by_station.values() if ppp.solution]
    if sigmas_m and np.median(sigmas_m) > _NOTABLE_PRODUCT_SIGMA_M:
        warn(
            f"Point positioning fits poorly in the session from {spoken(sky.times[0])}, as it does with predicted "
            f"clocks. That adds {1000 * np.median(sigmas_m):.0f} mm to the sigma of the delay's level. "
            f"{_BETTER_PRODUCTS}"
        )


def _on_satellites(message: str, links: Ints, sky: Sky) -> str:
    """Make the message a note if these links are of few of the session's satellites."""
    all_satellites = {link[:3] for link in sky.links}
    return on_lost_satellites(message, len(_satellites(links, sky)), len(all_satellites))


def _satellites(links: Ints, sky: Sky) -> list[str]:
    return sorted({sky.links[link][:3] for link in np.unique(links)})


def _named(links: Ints, sky: Sky) -> str:
    return listed(_satellites(links, sky))
