"""Ensembles as functions of parameters, for `scan` and `infer`."""
