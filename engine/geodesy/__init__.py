"""Time scales, frames, the geoid, tides, loading and terrain."""
