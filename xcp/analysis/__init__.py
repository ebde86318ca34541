"""Labels in, labels out: argument checks, and the Datasets that users get back."""
