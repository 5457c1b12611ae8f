"""Decide the layout of a table from its contents, or refuse it as ambiguous."""
