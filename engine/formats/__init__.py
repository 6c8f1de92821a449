"""One module for each file format. `identify` tells them apart by content."""
