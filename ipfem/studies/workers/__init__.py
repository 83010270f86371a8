"""Where the points of a sweep and the starts of a solve run."""
