"""``python -m icc_port`` is the ``icc-port`` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
