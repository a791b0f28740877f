"""Burn-in compensation: configuration, table layouts and registers."""
