"""`python -m tiltspec`, the same as the `tiltspec` command."""

from tiltspec.cli import main

if __name__ == "__main__":
    main()
