"""Fitting any family by pairwise likelihood."""
