"""One folder for each public call that runs chains."""
