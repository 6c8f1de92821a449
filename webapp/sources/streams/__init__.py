"""RTCM streams over NTRIP: taken from casters and written to disk, or served from files."""
