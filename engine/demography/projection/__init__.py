"""Population projections, with and without chance."""
