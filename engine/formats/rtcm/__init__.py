"""RTCM 3: `decoder` turns bytes into events, `encoder` does the reverse, and `files` reads a recorded stream."""
