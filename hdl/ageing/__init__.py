"""Burn-in compensation, and the panel timing that its test strip needs."""
