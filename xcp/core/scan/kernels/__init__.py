"""Compiled inner loops. They check nothing: the modules above hand them valid arrays."""
