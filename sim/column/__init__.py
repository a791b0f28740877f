"""The analogue side of column calibration: drivers, switches, test lines and comparators."""
