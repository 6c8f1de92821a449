"""Radiometers and radiosondes."""
