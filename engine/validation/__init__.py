"""Leave stations and satellites out, predict them by every method, and score the errors."""
