"""What every layer uses: arrays, errors, options, threads and the array file."""
