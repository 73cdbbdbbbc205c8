"""One reader for each format or program. Each turns a file into a `Grid` of text."""
