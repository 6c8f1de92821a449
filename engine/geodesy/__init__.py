"""Time scales, frames, the geoid, orbits and tides."""
