"""The parts of the command line: its arguments, case files and output."""
