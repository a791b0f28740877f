"""Burn-in compensation: counting, sensing, learning and the gain."""
