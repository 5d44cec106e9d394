"""The paper's tables, measured here. docs/benchmarks.md gives the methods."""
