"""One file for each command. They import what they need when run, so that all start quickly."""
