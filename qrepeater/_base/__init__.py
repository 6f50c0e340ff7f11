"""What every layer uses: argument checks, progress, writing files, extras and the version."""
