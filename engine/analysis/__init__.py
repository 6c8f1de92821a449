"""What a run says of its network: station health, diagnostics and a verdict."""
