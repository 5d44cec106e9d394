"""Drivers for the real devices. Their packages are extras, and are imported only when needed."""
