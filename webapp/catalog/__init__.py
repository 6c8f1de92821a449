"""Datasets and what is in their files."""
