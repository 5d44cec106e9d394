"""Messages, stages, and the two ways to run a graph of them."""
