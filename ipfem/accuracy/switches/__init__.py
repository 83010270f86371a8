"""Where controls jump and constraints turn active. Reads an iterate, and changes none."""
