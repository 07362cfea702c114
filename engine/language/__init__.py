"""Formulas and expressions. They are parsed and interpreted here; no user's text is ever run."""
