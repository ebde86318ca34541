"""The command line. It parses and delegates."""
