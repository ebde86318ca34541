"""Tables, French library files, Zarr panels and result archives."""
