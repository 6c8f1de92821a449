"""From carrier phase to misclosures: observation model, arcs, adjustment and ambiguities."""
