"""Choose a virtual station's epochs among its master's. None is made that the master lacks."""

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError

#: A day at one second.
MOST_EPOCHS = 90_000


def on_interval(time: Floats, interval_s: float | None) -> Bools:
    """Mark the rows of the epochs to keep, which are at least a second apart.

    An interval that is no multiple of the master's becomes the next shorter one that is, or else the master's own.
    """
    epochs, epoch = np.unique(time, return_inverse=True)

    # Of several epochs in one second, take the nearest.
    nearest_first = np.argsort(abs(epochs - np.rint(epochs)), kind="stable")
    second, first = np.unique(np.rint(epochs[nearest_first]), return_index=True)
    chosen = nearest_first[first]

    # The master's rate may change from file to file, so each epoch has its own step: that to its nearer neighbour.
    if interval_s and len(second) > 1:
        gap_s = np.diff(second, prepend=-np.inf, append=np.inf)
        step_s = np.minimum(gap_s[:-1], gap_s[1:])
        multiple_s = np.maximum(interval_s // step_s, 1) * step_s
        chosen = chosen[second % multiple_s < step_s]

    is_wanted = np.zeros(len(epochs), bool)
    is_wanted[chosen] = True
    return is_wanted[epoch]


def no_epoch_error() -> InputError:
    return InputError("The real station has no epoch in that time.", "Give a longer time, or a shorter interval.")


def check_count(epoch_count: int, most_epochs: int = MOST_EPOCHS) -> None:
    """Refuse a station with no epoch, or with too many."""
    if not epoch_count:
        raise no_epoch_error()
    if epoch_count > most_epochs:
        remedy = "Give a shorter time, or a longer interval."
        if most_epochs < MOST_EPOCHS:
            remedy += " More can be written in the background, as an export."
        raise InputError(f"That would be over {most_epochs:,} epochs.", remedy)


def interval_warnings(times: Floats, interval_s: float | None) -> list[str]:
    """Say why the epochs do not have the interval that was asked for, if they do not."""
    if not interval_s or len(times) < 2:
        return []

    steps_s, counts = np.unique(np.rint(np.diff(times)), return_counts=True)
    usual_s = steps_s[counts.argmax()]
    if usual_s > interval_s:
        return [
            f"The real station's file allows no shorter interval than {usual_s:.0f} s. "
            "Let the rover's software interpolate its base."
        ]
    if usual_s < interval_s:
        return [f"The interval is {usual_s:.0f} s, since {interval_s:.0f} s is no multiple of the real station's."]
    return []
