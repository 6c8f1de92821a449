"""The rule by which a record chooses one run for each time. It needs only the runs' epochs, and opens no result.

Of the runs that have data at a time:

1. a pinned run goes before all others;
2. a full run goes before a live solution;
3. the newest of those that are left is taken, unless it is much less sure than another.

A run's sureness on a day is the standard error of its network's mean delay: the stations' mean sigma over the root of
their number. So it is much less sure with twice the sigma, or with a quarter of the stations. Live solutions are not
compared in that way, since each knows all that the one before it did.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.covariance.windows import LONGEST_GAP_S
from engine.geodesy.time import DAY, gps_to_utc
from engine.pipeline.round_times import LONGEST_STEPS, usual_step_s, whole_minutes

#: A run is much less sure than another if its sigma is over this many times as large.
LESS_SURE = 2.0


class Stretch(NamedTuple):
    """Evenly spaced epochs of one run, on whole minutes and within one UTC day. It may end on the next midnight."""

    #: The run's id. A newer run has a higher one.
    run: int
    #: In GPS seconds.
    first: float
    last: float
    step_s: float
    #: The standard error of the network's mean total delay.
    sigma_m: float
    pinned: bool = False
    live: bool = False

    @property
    def epochs(self) -> Floats:
        return np.arange(self.first, self.last + 1, self.step_s or 1.0)


class Choices(NamedTuple):
    """A record's epochs, with the id of the run that gives each, and that run's step there."""

    epochs: Floats
    run: Ints
    step_s: Floats


def stretches_of(run: int, time: Floats, sigma_m: Floats, pinned: bool = False, live: bool = False) -> list[Stretch]:
    """Describe a run by its stretches, from the time and the total delay's sigma of each row of its series."""
    epochs, epoch = np.unique(whole_minutes(time), return_inverse=True)
    count = np.bincount(epoch)
    network_sigma_m = np.bincount(epoch, sigma_m) / count / np.sqrt(count)

    # The step from each epoch to the next, which is 0 before a gap and at the end.
    usual_s = usual_step_s(epochs)
    step_s = np.diff(epochs, append=np.inf)
    step_s[step_s > min(LONGEST_STEPS * usual_s, LONGEST_GAP_S)] = 0

    # A stretch begins wherever the step or the day changes, and after each gap.
    day = gps_to_utc(epochs) // DAY
    step_changes = np.diff(step_s) != 0
    day_changes = np.diff(day) != 0
    follows_gap = step_s[:-1] == 0
    begins = np.append(True, step_changes | day_changes | follows_gap)
    firsts = np.flatnonzero(begins).tolist()

    stretches = []
    for first, following in zip(firsts, [*firsts[1:], len(epochs)], strict=True):
        ends_the_one_before = not step_s[first] and first > 0 and step_s[first - 1]
        if ends_the_one_before:
            continue
        last = following if step_s[first] else first
        span = float(epochs[first]), float(epochs[last])
        mean_sigma_m = float(network_sigma_m[first:following].mean())
        stretches.append(Stretch(run, *span, float(step_s[first] or usual_s), mean_sigma_m, pinned, live))
    return stretches


def choose(stretches: Sequence[Stretch]) -> Choices:
    """Apply the rule to one or more stretches.

    A run that is chosen holds all the time between its epochs, so the epochs of other runs there are dropped.
    """
    own_epochs = [stretch.epochs for stretch in stretches]
    epochs = np.unique(np.concatenate(own_epochs))
    starts = epochs.searchsorted([stretch.first for stretch in stretches]).tolist()
    ends = epochs.searchsorted([stretch.last for stretch in stretches], "right").tolist()
    spans = [slice(start, end) for start, end in zip(starts, ends, strict=True)]

    # Steps 1 and 2: the highest rank at each epoch, and the least sigma in that rank.
    ranks = [2 * stretch.pinned + (not stretch.live) for stretch in stretches]
    best_rank = np.full(len(epochs), -1)
    least_sigma_m = np.full(len(epochs), np.inf)
    for number in np.argsort(ranks).tolist():
        span = spans[number]
        least_sigma_m[span][best_rank[span] < ranks[number]] = np.inf
        best_rank[span] = ranks[number]
        least_sigma_m[span] = np.minimum(least_sigma_m[span], stretches[number].sigma_m)

    # Step 3: from the oldest to the newest, each stretch takes the epochs at which it is good enough.
    chosen = np.zeros(len(epochs), int)
    is_own_epoch = np.zeros(len(epochs), bool)
    for number in np.argsort([stretch.run for stretch in stretches], kind="stable").tolist():
        stretch = stretches[number]
        span = spans[number]
        is_sure = stretch.live | ~(stretch.sigma_m > LESS_SURE * least_sigma_m[span])
        takes = is_sure & (best_rank[span] == ranks[number])
        chosen[span][takes] = number
        is_own_epoch[span][takes] = (epochs[span][takes] - stretch.first) % (stretch.step_s or 1.0) == 0

    chosen = chosen[is_own_epoch]
    run = np.array([stretch.run for stretch in stretches])[chosen]
    step_s = np.array([stretch.step_s for stretch in stretches])[chosen]
    return Choices(epochs[is_own_epoch], run, step_s)
