"""Measuring a panel with a camera: the patterns to show, and finding every pixel in photographs of them."""
