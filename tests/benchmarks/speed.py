"""Print the rows of docs/performance.md, and more. Names on the command line choose among the benchmarks."""

import sys

from tests.benchmarks import engine_speed, file_limits, live_speed, load_speed, record_speed, service_speed
from tests.benchmarks.measuring import CACHE, COLUMNS

BENCHMARKS = [
    engine_speed.sao_paulo,
    service_speed.first_map,
    engine_speed.hundred_receivers,
    engine_speed.last_release,
    engine_speed.table,
    engine_speed.stations,
    engine_speed.field,
    engine_speed.reading,
    engine_speed.reading_growth,
    file_limits.limits,
    file_limits.gnss_limits,
    file_limits.spreadsheet_limit,
    engine_speed.kriging,
    engine_speed.days,
    service_speed.workers,
    service_speed.country,
    service_speed.lost_helper,
    service_speed.queries,
    load_speed.flood,
    service_speed.pages,
    service_speed.insar,
    service_speed.large_tables,
    record_speed.record,
    live_speed.live_latency,
    live_speed.live_days,
    live_speed.live_failures,
]

if __name__ == "__main__":
    CACHE.mkdir(exist_ok=True)
    print("|", " | ".join(COLUMNS), "|")
    print("|" + "---|" * len(COLUMNS))
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for cells in benchmark():
                print("|", " | ".join(map(str, cells)), "|", flush=True)
