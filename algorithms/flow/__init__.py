"""Wrappers for core.flow."""
