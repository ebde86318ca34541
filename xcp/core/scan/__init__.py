"""The largest D over triples: exactly, and by the draws' search."""
