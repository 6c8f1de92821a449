"""Receivers' own logs: tell them from RTCM 3 and from each other, and convert UBX and SBF."""
