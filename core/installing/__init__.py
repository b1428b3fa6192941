"""Getting ready to run: a Numba of Flowtile's own, and compiled kernels. Nothing here imports Numba or QGIS."""
