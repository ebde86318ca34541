"""The ``.cp`` accessors. They only delegate, and import late to keep ``import xcp`` quick."""
