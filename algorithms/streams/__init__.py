"""Wrappers for core.streams."""
