"""Results and checkpoints on the disk."""
