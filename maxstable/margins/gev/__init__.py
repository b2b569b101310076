"""The paper's margin: a GEV distribution at each site, with covariates and pooling."""
