"""The map of now: feeds of streams and folders, a solution every five minutes, and the removal of what is old."""
