"""Break dates by quasi-likelihood: how many, where, how surely, and what moved."""
