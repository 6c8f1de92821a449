"""Runs and studies: their records, their queue, their steps, and the questions that they answer."""
