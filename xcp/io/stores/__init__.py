"""Zarr stores and netCDF files as panels."""
