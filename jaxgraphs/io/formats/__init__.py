"""One reader for each file format. A reader takes text and `Options`, and returns `Links`."""
