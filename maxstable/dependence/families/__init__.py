"""The formulas of each family: the distribution of a pair of sites, and its derivatives."""
