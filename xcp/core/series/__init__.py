"""A scan that scores each series by itself: for gaps, and for a change in a few assets."""
