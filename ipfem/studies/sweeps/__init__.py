"""One problem at many points: the order of the work, and a folder to resume from."""
