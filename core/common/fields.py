"""The fields of vector results. Their names and order are public, and new ones go at the end.

Those of basins and catchments follow from their measures, in ``basins/measures.py``.
"""

STREAM_FIELDS = (
    ("link", int),
    ("downstream", int),
    ("strahler", int),
    ("shreve", int),
    ("length_m", float),
    ("accumulation", float),
)
OUTLET_FIELDS = (("basin", int), ("moved_m", float), ("cells", int))
DOWNSTREAM_FIELDS = (("basin", int), ("length_m", float))
DOWNSTREAM_FIELDS_WITH_FALL = (*DOWNSTREAM_FIELDS, ("fall", float))
CATCHMENT_STREAM_FIELDS = (*STREAM_FIELDS, ("basin", int), ("total_km2", float), ("slope", float))
CROSSING_FIELDS = (
    ("crossing", int),
    ("kind", str),
    ("total_km2", float),
    ("length_m", float),
    ("slope", float),
    ("inlet", float),
    ("outlet", float),
    ("crest", float),
    ("cover", float),
)
DEPRESSION_FIELDS = (
    ("hollow", int),
    ("downstream", int),
    ("level", float),
    ("depth", float),
    ("area_m2", float),
    ("volume_m3", float),
    ("total_km2", float),
    ("spills_mm", float),
    ("stored_m3", float),
    ("inflow_m3", float),
    ("overflow_m3", float),
)
