"""Files into DataFrames, and DataFrames into files."""
