"""The web page and the viewer of the API's description."""
