"""The Flowtile panel: rivers on the map, and a catchment for each click."""
