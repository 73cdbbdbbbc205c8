"""Array operations, derivatives, links and distributions. Nothing here knows of a task."""
