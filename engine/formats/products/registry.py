"""The products that TropNet reads: each one's name, its test and its reader."""

from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.formats.format import Format, one
from engine.formats.products import bernese, cost716, sinex
from engine.gnss.stations import Coordinates

FORMATS = [
    Format("SINEX", sinex.is_sinex, sinex.read_sinex),
    Format("COST-716", cost716.is_cost716, one("zenith", cost716.read_cost716)),
    Format("Bernese TRP", bernese.is_trp, one("zenith", bernese.read_trp)),
    Format("Bernese CRD", bernese.is_crd, one("coordinates", bernese.read_crd)),
]
CONTENTS = (ZenithDelays, Weather, Coordinates)
