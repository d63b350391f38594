"""Running the engine over recordings, and scoring what it decided."""
