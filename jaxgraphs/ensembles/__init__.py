"""The ensembles that users build, such as `Trees`, with one file for each kind."""
