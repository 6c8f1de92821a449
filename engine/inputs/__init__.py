"""A dataset's files gathered, placed and checked."""
