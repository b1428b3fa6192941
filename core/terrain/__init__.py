"""Changing elevations so that water can leave."""
