"""The commands that the calibration app adds to ``online-bci``."""
