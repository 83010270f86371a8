"""What the user states, and its validation. Knows no mesh."""
