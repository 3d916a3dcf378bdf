"""Bayesian maps with Whittle-Matérn priors."""
