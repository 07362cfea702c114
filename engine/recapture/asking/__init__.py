"""Job kinds that ask more of a finished fit."""
