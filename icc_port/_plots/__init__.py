"""The plots. `icc_port.plot` is their public face."""
