"""A fit as one netCDF file, which holds no code. docs/files.md gives the format."""
