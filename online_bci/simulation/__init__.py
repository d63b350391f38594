"""Simulated EEG and ECoG, open and closed loop."""
