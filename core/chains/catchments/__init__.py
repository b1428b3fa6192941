"""Catchments from DEM: the whole way from heights to catchments, their rivers and their numbers."""
