"""Measure the Hausdorff and spectral dimensions of trees by finite-size scaling."""
