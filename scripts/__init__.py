"""Scripts that make the examples, the gallery and the notebooks."""
