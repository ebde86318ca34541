"""The package version, and the version of the format that results are stored in."""

__version__ = "0.1.0"
FORMAT_VERSION = 1
