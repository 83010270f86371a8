"""Expression graphs, their derivatives, and their evaluation at many points."""
