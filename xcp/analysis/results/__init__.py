"""Labels out: plain arrays become a Dataset."""
