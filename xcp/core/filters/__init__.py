"""GARCH, Ljung–Box and rolling least squares, one series at a time."""
