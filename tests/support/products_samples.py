"""Small simulated files in the layouts of other programs' zenith delays.

All are of the station NORD on 2024-04-09, with a total delay of 2310.4 mm, of which 112.5 mm are wet.
"""

from engine.geodesy.time import from_calendar

MIDNIGHT = from_calendar(2024, 4, 9)
NORD = (4090890.662, 795188.591, 4812684.597)  # 49.3° N, 11° E, 400 m
_XYZ = " ".join(f"{value:12.3f}" for value in NORD)


def tro(names, rows, heading=None, station="NORD", position=NORD, agency="SIM", description=""):
    """SINEX_TRO 0.01, with a row of values for every five minutes."""
    cartesian = " ".join(f"{value:12.3f}" for value in position)
    lines = [
        f"%=TRO 0.01 {agency} 24:120:00000 {agency} 24:100:00000 24:100:86100 P {station}",
        "+TROP/DESCRIPTION",
        f" SOLUTION_FIELDS_1             {names}",
        *description.splitlines(),
        "-TROP/DESCRIPTION",
        "+TROP/STA_COORDINATES",
        f" {station}  A    1 P {cartesian} IGS20  {agency}",
        "-TROP/STA_COORDINATES",
        "+TROP/SOLUTION",
        f"*SITE ___EPOCH____ {heading or names}",
        *(f" {station} 24:100:{300 * step:05d} {row}" for step, row in enumerate(rows)),
        "-TROP/SOLUTION",
        "%=ENDTRO",
    ]
    return "\n".join(lines) + "\n"


def ngl(**choices):
    return tro(
        "TRODRY TROWET STDDEV TGETOT STDDEV TGNTOT STDDEV",
        ["2310.4  2.6  112.5   -0.72 0.31    0.41 0.30   17.51 0.40 272.31"] * 4,
        heading="TROTOT _SIG  TRWET  TGETOT _SIG  TGNTOT _SIG  WVAPOR _SIG  MTEMP",
        description=" SOLUTION_FIELDS_2             PWV    STDDEV WMTEMP",
        agency="NGL",
        **choices,
    )


GINAN = """%=TRO 2.00 SIM 2024:100:00100 SIM 2024:100:00000 2024:100:00060 P  MIX
+TROP/SOLUTION
*STATION__ ____EPOCH_____   TGEWET   STDDEV   TGNWET   STDDEV   TROTOT   STDDEV   TROWET   STDDEV
 NORD      2024:100:00000     0.41     0.30    -0.72     0.31  2310.40     2.60   112.50     2.60
-TROP/SOLUTION
%=ENDTRO
"""

#: BNC puts the latitude under the heading of the longitude, and has its own name for the block of coordinates.
BNC = f"""%=TRO 2.00 SIM 2024:100:00000 SIM 2024:100:00000 2024:100:03300 P NORD00DEU
+TROP/DESCRIPTION
 TIME SYSTEM                   G
 TROPO PARAMETER NAMES         TROTOT STDEV
 TROPO PARAMETER UNITS         1e+03  1e+03
-TROP/DESCRIPTION
+SITE/ID
*STATION__ PT __DOMES__ T _STATION_DESCRIPTION__ _LONGITUDE _LATITUDE_ _HGT_ELI_
 NORD00DEU  A           P DEU                     49.300000  11.000000   400.000
-SITE/ID
+TROP/COORDINATES
 NORD00DEU  A    1 P 2024:100:00000 2024:100:03300 {_XYZ}  IGS20   SIM
-TROP/COORDINATES
+TROP/SOLUTION
*STATION__ ____EPOCH_____ TROTOT STDDEV
 NORD00DEU 2024:100:00000 2310.4    2.6
 NORD00DEU 2024:100:00300 2310.4    2.6
-TROP/SOLUTION
%=ENDTROP
"""


def cost(samples, software="SIMULATED"):
    """Rows of (confidence word, values from the total delay on), a quarter of an hour apart."""
    lines = [
        f"{'COST-716 V2.2a':<25}{'E-GVAP':<25}TEST",
        "NORD XXXXXXXXX           Simulated",
        f"{'UNKNOWN':<25}UNKNOWN",
        "   49.300000   11.000000     400.000     353.000       0.000",
        "09-APR-2024 00:00:00     09-APR-2024 02:00:00",
        f"{'SIM_':<25}{software:<25}{'UNKNOWN':<25}NONE",
        "   15   60  360",
        "FFFFFFFF",
        f"{len(samples):4d}",
    ]
    for step, (word, values) in enumerate(samples):
        lines += [f"  0{15 * step:3d}  0 {word}" + "".join(f"{value:7.2f}" for value in values), "   0"]
    return "\n".join(lines) + "\n"


def pride(heading, rows):
    return "\n".join([f"{'nord':<60}STATION", f"{'':<60}END OF HEADER", heading, *rows]) + "\n"


PRIDE_ZTD = pride(
    "* Year   Mon   Day  Hour   Min       Sec        ZDD     ZWDini     ZWDcor",
    [f"  2024     4     9     0{minute:6d}  0.000000   2.197900   0.150000  -0.037500" for minute in (0, 20, 40)],
)
PRIDE_HTG = pride(
    "*YearS  MonS  DayS HourS  MinS      SecS YearE  MonE  DayE HourE  MinE      SecE"
    "    HTGCini    HTGCcor    HTGSini    HTGScor",
    [
        "  2024     4     9     0     0  0.000000  2024     4     9     0    30  0.000000"
        "  -0.000200  -0.000520   0.000000   0.000410"
    ],
)
PRIDE_POS = pride("*Name         Mjd              X              Y              Z", [f" nord  60409.4998 {_XYZ} 1e-8"])

#: Its gradients are delays at 10°, which are 29.7 times the usual ones.
GAMIT_MET = (
    "* Estimated atmospheric values for NORD.\n"
    "* Yr  Doy Hr Mn Sec  Total Zen  Wet Zen  Sig Zen    PW   Sig PW (mm)  Press (hPa)  Temp (K) ZHD (mm)"
    "   Grad NS   Sig NS  Grad EW   Sig EW (mm)\n"
) + "".join(
    f" 2024 100{hour:3d}  0  0.    2310.40   112.50    2.60   17.51    0.40         965.30      283.10   2197.90"
    "    -21.42     9.22    12.20     8.92\n"
    for hour in range(3)
)

#: Its latitude is geocentric.
GAMIT_O = """ SIMULATED o-file
    1*NORD GEOC LAT  dms    N49:06:34.00000 0.1971D-02 0.2461D-01  0.1  N49:06:34.76398
    2*NORD GEOC LONG dms   E011:00:00.00000-0.2388D-02 0.2465D-01 -0.1 E011:00:00.00000
    3*NORD RADIUS    km     6366.2000000000-0.2210D-02 0.2822D-01 -0.1  6366.28968347

ATM_ZEN R  q-file: qsimua.100        Combination of avg and PWL values
ATM_ZEN R NORD  1 2024  4  9  0  0 -0.0300 +-   0.0050    2.3179

ATM_ZEN X  q-file: qsimua.100        Combination of avg and PWL values
ATM_ZEN X NORD  1 2024  4  9  0  0 -0.0375 +-   0.0026    2.3104
ATM_ZEN X NORD  1 2024  4  9  1  0 -0.0375 +-   0.0026    2.3104
NS_GRAD X NORD  1  2024  4  9  0  0 -0.0214 +-   0.0092   -0.0214
NS_GRAD X NORD  1  2024  4  9  2  0  0.0000 +-   0.0092    0.0000
EW_GRAD X NORD  1  2024  4  9  0  0  0.0122 +-   0.0089    0.0122
EW_GRAD X NORD  1  2024  4  9  2  0  0.0122 +-   0.0089    0.0122
"""


def rtklib(seconds=(0, 300, 600), total=2.3104, sigma=0.0026, status=6, speed=0.0):
    """RTKLIB's own hydrostatic delay at NORD is 2199.1 mm, so its gradients are shares of 111.3 mm."""
    lines = []
    for second in seconds:
        when = f"2309,{172800 + second:.3f},{status}"
        lines += [
            f"$POS,{when},{NORD[0]:.4f},{NORD[1] + speed * second:.4f},{NORD[2]:.4f},0.0100,0.0100,0.0100",
            f"$TROP,{when},1,{total:.4f},{sigma:.4f}",
            f"$TRPG,{when},1,-0.00647,0.00368,0.00279,0.00270",
        ]
    return "\n".join(lines) + "\n"


def suominet(pressures=(965.3, 965.3, 965.3)):
    """Every half hour from 00:15 UTC. The water vapour is made from the pressure, as SuomiNet's is."""
    lines = []
    for step, pressure in enumerate(pressures):
        day = 100 + (15 + 30 * step) / 1440
        water = (2310.4 - 2.2768 * pressure) / 6.43 if pressure > 0 else -9.9
        lines.append(f"{day:9.5f} {water:5.1f}   0.4 2310.4 {pressure:6.1f}  10.0  70.0   2.3 160.6 -99.9")
    return "\n".join(lines) + "\n"


def valid_files():
    """The layouts that are read without a remark, by name."""
    return {
        "BNC": BNC,
        "PRIDE delays": PRIDE_ZTD,
        "PRIDE gradients": PRIDE_HTG,
        "PRIDE position": PRIDE_POS,
        "RTKLIB status": rtklib(),
    }


def files_with_remarks():
    """The layouts that always have a column or a convention to remark on, by file name."""
    return {
        "NORD.2024.100.trop": ngl(),
        "ginan.TRO": GINAN,
        "met_nord.24100": GAMIT_MET,
        "osimua.100": GAMIT_O,
        "NORDhr_2024.plt": suominet(),
    }
