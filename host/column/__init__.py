"""Column calibration on the host: fitting bench sweeps, and saving the table that a core made."""
