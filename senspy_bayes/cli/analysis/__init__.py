"""One analysis, from options or a file to printed results and a folder."""
