"""Zenith delays and coordinates that other programs estimated."""
