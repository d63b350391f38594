"""Recordings that are a set of named arrays: the BCI Competitions' layouts, and one's own."""
