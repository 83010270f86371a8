"""What releases have saved, and the scripts with which they wrote it to `tests/data`."""
