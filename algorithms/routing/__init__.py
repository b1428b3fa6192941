"""Wrappers for core.routing."""
