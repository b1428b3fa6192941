"""Wrappers for core.terrain."""
