"""One module per picture. `icc_port.plot` is their public face."""
