"""Coverage, width and power of intervals by simulation."""
