"""Column calibration: the correction, and the table that the core makes of its readings."""
