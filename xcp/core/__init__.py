"""Array maths on NumPy, SciPy and Numba. Nothing here knows of Dask or of labels."""
