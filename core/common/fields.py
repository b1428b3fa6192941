"""The fields of vector results. Their names and order are public, and new ones go at the end."""

STREAM_FIELDS = (
    ("link", int),
    ("downstream", int),
    ("strahler", int),
    ("shreve", int),
    ("length_m", float),
    ("accumulation", float),
)
BASIN_FIELDS = (("basin", int), ("area_km2", float))
TOTAL_FIELDS = (("total_km2", float), ("downstream", int), ("edge_cells", int))
OUTLET_FIELDS = (("basin", int), ("moved_m", float), ("cells", int))
PATH_FIELDS = (("basin", int), ("path_m", float), ("path_slope", float), ("tc_hours", float))
DOWNSTREAM_FIELDS = (("basin", int), ("length_m", float))
DOWNSTREAM_FIELDS_WITH_FALL = (*DOWNSTREAM_FIELDS, ("fall", float))
CATCHMENT_STREAM_FIELDS = (*STREAM_FIELDS, ("basin", int), ("total_km2", float), ("slope", float))
CATCHMENT_FIELDS = (
    ("basin", int),
    ("downstream", int),
    ("area_km2", float),
    ("total_km2", float),
    ("edge_cells", int),
    ("elev_min", float),
    ("elev_mean", float),
    ("elev_max", float),
    ("slope_mean", float),
    *PATH_FIELDS[1:],
    ("stream_km", float),
    ("density", float),
    ("strahler", int),
)
DOUBT_FIELDS = (("doubts", str), ("flat_share", float), ("closed_km2", float), ("area_ratio", float))
HOLLOW_FIELDS = (
    ("hollow", int),
    ("downstream", int),
    ("level", float),
    ("depth", float),
    ("area_m2", float),
    ("volume_m3", float),
    ("total_km2", float),
    ("spills_mm", float),
    ("stored_m3", float),
)
