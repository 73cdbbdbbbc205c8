"""The `psychometric` command's input and output, as in Paul Gribble's C program."""
