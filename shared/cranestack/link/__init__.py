"""The UDP link, and the controller at its far end."""
