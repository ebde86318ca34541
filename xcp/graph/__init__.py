"""Dask graphs: passes over the panel, tiles of triples and batches of draws."""
