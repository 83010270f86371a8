"""Files, plots, tables and text. Reads records alone."""
