"""Dask's plumbing: tasks, threads, schedulers, and reading a table in parts."""
