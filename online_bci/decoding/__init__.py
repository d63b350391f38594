"""Samples in, decisions out. No socket, clock or file."""
