"""Let only a few heavy requests work at once, and stop each when its client has left."""
