"""The colours of the map and of the report. Each has one meaning."""

RIVER = "#0b4fa0"
OUTLET = "#c2230f"  # Also its longest flow path, in dashes.
WAY_DOWNSTREAM = "#00a3a3"
GROUND = "#a8782e"
WALL = "#33261a"
# By the kind of a crossing.
CROSSINGS = {"culvert": "#1b8a3a", "cut": "#e8590c", "spill": "#a12fc4", None: "#555555"}
GOLDEN_ANGLE = 137.508  # From the hue of one catchment to that of the next, so that no two come out alike.
