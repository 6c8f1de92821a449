"""What arrives without an upload: archives and watched folders. A source adds files, and starts no run."""
