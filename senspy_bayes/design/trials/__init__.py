"""From the columns of a table to each row's stimulus and answers."""
