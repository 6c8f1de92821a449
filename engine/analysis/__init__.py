"""What a run says of its network: scores, station health, diagnostics and a verdict."""
