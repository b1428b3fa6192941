"""Where water ponds on a DEM that has not been filled, after Barnes, Callaghan and Wickert (2020 and 2021).

Each cell drains to a *pit* or to the *ocean*, which is the edge, nodata, the sea and the sinks. The land of one pit is
its *basin*, and basins meet at *passes*. A *depression* is all that stands under one water when the DEM is full: one
pit or several. Before it is full, it holds *ponds*, which merge as they rise.
"""
