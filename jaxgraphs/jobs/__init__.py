"""What every long job needs: checkpoints, locks, hosts and progress."""
