"""Results as people read them. This loads matplotlib, so import it only when a report is asked for."""
