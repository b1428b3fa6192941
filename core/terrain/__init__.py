"""Changing heights so that water can leave."""
