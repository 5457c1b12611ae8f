"""`infer`: the maximum-likelihood parameters of a family of ensembles, for one network."""
