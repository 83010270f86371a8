"""Solutions: sampling, diagnostics, plots and storage."""
