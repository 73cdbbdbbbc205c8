"""From a table to cells, design matrices and priors."""
