"""The public functions: each checks its arguments and runs data through the layers."""
