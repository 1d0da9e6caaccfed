"""A panel that stays on the workers of a Dask cluster, which send back only sums."""
