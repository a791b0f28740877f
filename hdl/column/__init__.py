"""Column calibration: the engine that measures the drivers, their table, and the correction of video."""
