"""Nulls, p-values, their adjustments, and diagnostics."""
