"""Groups that are not known: memberships and rates, fitted together with the group as a latent variable."""
