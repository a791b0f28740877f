"""Demura: configuration, word layout and registers."""
