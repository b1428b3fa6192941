"""The Flowtile panel: rivers on the map, and a catchment for each click."""

ENTRY = "flowtile", "panel"  # Of a project, where the panel's state is saved.
