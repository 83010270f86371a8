"""First iterates, from guesses or by integration. May evaluate a program, but never minimises."""
