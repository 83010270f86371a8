"""Large sparse optimal control by integral-penalty finite elements."""
