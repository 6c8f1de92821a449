"""API tokens, the local owner, and the throttle on signing in."""
