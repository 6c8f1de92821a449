"""Runs and studies: their records, their execution, and the commands."""
