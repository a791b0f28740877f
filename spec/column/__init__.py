"""Column calibration: configuration, table layout and registers."""
