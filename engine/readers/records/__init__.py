"""From dated records, one for each encounter, to histories."""
