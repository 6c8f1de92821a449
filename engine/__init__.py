"""TropNet's numerical engine: GNSS files in, tropospheric delay with its error out.

Times are GPS seconds since 1980-01-06, angles radians, lengths metres and heights ellipsoidal,
unless a name says otherwise.
"""

__version__ = "0.1.0"
