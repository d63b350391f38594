"""The cursor task: decisions in, trials out. No socket, clock or file."""
