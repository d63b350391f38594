"""The demo: a simulated person, calibrated and decoded live."""
