"""Laws that ignore the target."""
