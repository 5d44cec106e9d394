"""What is where, and what to do next."""
