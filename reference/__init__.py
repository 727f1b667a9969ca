"""The oracles that icc_port is proved against: R packages and the papers."""
