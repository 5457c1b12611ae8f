"""`analyze`: compare a user's network with random graphs like it."""
