"""Wrappers for core.basins."""
