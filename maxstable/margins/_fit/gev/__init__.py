"""Fitting GEV regressions, by likelihood or by L-moments."""
