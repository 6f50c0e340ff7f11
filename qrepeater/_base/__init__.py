"""What every room uses: argument checks, progress, writing files, extras and the version."""
