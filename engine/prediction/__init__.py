"""From misclosures and zenith delays to a delay anywhere, with its error."""
