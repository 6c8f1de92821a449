"""Weather, zenith-delay models, mapping functions and water vapour."""
