"""The example studies and their data files."""
