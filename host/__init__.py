"""Fitting, file formats, exports, reports, demos and the command."""
