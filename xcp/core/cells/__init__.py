"""Single series that share a design, such as the cells of a map, treated together."""
