"""A batch of records while it is validated: whose each is, its covariates, and the tally of what became of them."""
