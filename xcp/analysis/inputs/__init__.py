"""Check what the user passed, and turn it into plain arrays and their labels."""
