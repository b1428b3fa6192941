"""From elevations to the way that water takes out of each cell."""
