"""The formulas of each family: the law of a pair of sites, and its derivatives."""
