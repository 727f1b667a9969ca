"""Tables, arrays and images as validated ratings and designs."""
