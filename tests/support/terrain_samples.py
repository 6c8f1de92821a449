"""Simulated elevation models."""

import gzip

import numpy as np

from engine.geodesy.terrain import Terrain


def srtm_tile(heights_m):
    """A .hgt file of 3″ whose heights broadcast to its cells."""
    return np.broadcast_to(heights_m, (1201, 1201)).astype(">i2").tobytes()


def plateau(height_m, west, south, cells=20):
    """One degree square."""
    step = 1 / cells
    corner = np.array([west + step / 2, south + 1 - step / 2])
    return Terrain(np.full((cells, cells), height_m, np.float32), corner, np.full(2, step))


def ridges(west=10.5, south=48.5, cells=600):
    """One degree square, from 200 to 3,000 m, with valleys 9 km apart that grow deeper to the north-east."""
    row, column = np.mgrid[1 : 0 : cells * 1j, 0 : 1 : cells * 1j]
    relief = (1 + np.sin(50 * column) * np.cos(40 * row)) / 2 * (row + column) / 2
    terrain = plateau(0, west, south, cells)
    terrain.heights_m[:] = 200 + 2800 * relief
    return terrain


def valid_files():
    return {"N49E011.hgt.gz": gzip.compress(srtm_tile(400), mtime=0)}
