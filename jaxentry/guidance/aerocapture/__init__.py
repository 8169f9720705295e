"""Laws that end a pass through the atmosphere in a target orbit."""
