"""Means and covariances of payouts, as integrals."""
