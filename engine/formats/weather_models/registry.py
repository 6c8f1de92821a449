"""The formats of weather models, and what their readers return."""

from engine.atmosphere.gpt3 import Gpt3Grid
from engine.formats.format import Format, one
from engine.formats.weather_models import gpt3, level_files, vmf
from engine.formats.weather_models.assemble import MODEL_CONTENTS

FORMATS = [
    Format("GRIB", level_files.is_grib, one("weather_model", level_files.read_level_file)),
    Format("netCDF", level_files.is_model_netcdf, one("weather_model", level_files.read_level_file)),
    Format("VMF", vmf.is_vmf, one("weather_model", vmf.read_vmf)),
    Format("VMF orography", vmf.is_orography, one("weather_model", vmf.read_orography)),
    Format("GPT3", gpt3.is_gpt3, one("model", gpt3.read_gpt3)),
]
CONTENTS = (Gpt3Grid, *MODEL_CONTENTS)
