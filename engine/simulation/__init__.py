"""Networks with a known atmosphere, written as ordinary files."""
