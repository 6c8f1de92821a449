"""Questions to a finished run, answered in plain values for the pages, the API and the commands."""
