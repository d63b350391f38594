"""The HTML report of a calibration."""
