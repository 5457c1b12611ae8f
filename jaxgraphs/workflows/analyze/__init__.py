"""A user's network beside random graphs like it."""
