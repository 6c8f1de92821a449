"""Operating the site: the commands, back-ups, the demonstration and the health checks."""
