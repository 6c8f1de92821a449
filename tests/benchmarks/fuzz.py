"""Damage a file of every format, and casters' answers, and report whatever is neither a reading nor a refusal.

python -m tests.benchmarks.fuzz [SECONDS] [SEED]
"""

import faulthandler
import json
import logging
import resource
import sys
import time
import traceback
from random import Random

import numpy as np

from engine.inputs.gather import Inputs
from tests.support.caster_answers import take_answer, valid_answers
from tests.support.reading import readings
from tests.support.samples import damaged, valid_files
from tests.support.stream_samples import damaged_inside, further_files
from tests.support.weather_model_samples import level_files

#: An answer is read far faster than a file.
_ANSWERS_PER_ROUND = 50


def main(seconds=300, seed=0):
    files, random, faults, count = valid_files() | level_files() | further_files(), Random(seed), {}, 0
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    np.seterr(all="ignore")
    logging.disable()
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for name, data in files.items():
            faulthandler.dump_traceback_later(60, exit=True)
            count += 1
            try:
                # A file of frames is also damaged inside them, and some files are read as a rover's.
                inside = damaged_inside(data, random, damaged) if random.random() < 0.5 else b""
                hints = {"rover": "yes"} if random.random() < 0.2 else {}
                found = readings(inside or damaged(data, random), name, **hints)
                json.dumps([reading.summary() for reading in found])
                Inputs.gather(found)
            except Exception as error:
                place = [frame for frame in traceback.extract_tb(error.__traceback__) if "engine" in frame.filename][-1]
                faults.setdefault(f"{place.filename}:{place.lineno}", f"{name}: {error!r:.150}")
        for name, answer in [*valid_answers().items()] * _ANSWERS_PER_ROUND:
            count += 1
            try:
                take_answer(damaged(answer, random), random)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                faults.setdefault(f"{place.filename}:{place.lineno}", f"{name}: {error!r:.150}")
    faulthandler.cancel_dump_traceback_later()
    print(*(f"{place} {fault}" for place, fault in faults.items()), f"{count:,} files, {len(faults)} faults", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
