"""Gridded models of the atmosphere."""
