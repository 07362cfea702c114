"""From vital rates to population answers."""
