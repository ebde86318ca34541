"""``python -m xcp`` is the ``xcp`` command."""

from xcp.cli import main

if __name__ == "__main__":
    main(prog_name="xcp")
