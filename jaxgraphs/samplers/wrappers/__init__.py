"""Kernels that are built around another kernel, and leave its law exact."""
