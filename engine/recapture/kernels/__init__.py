"""The compiled inner loops. They know arrays of arcs, rates and counts, and no family by name."""
