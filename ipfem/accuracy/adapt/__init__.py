"""The next mesh, and the transfer of an iterate to it. Never solves."""
