"""The machinery of the margins that forecast: trends, drift and spread, shared between sites."""
