"""A parameter with one value for each item, of which a trial sees a weighted sum."""
