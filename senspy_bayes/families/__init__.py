"""One file a task, and the array operations that their equations are written in."""
