"""The model with no break: gaps, filter, weights and whitening give the rows to score."""
