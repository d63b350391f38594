"""From recordings, or from arrays, to the trials that a method learns from."""
