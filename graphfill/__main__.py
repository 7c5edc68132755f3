"""`python -m graphfill`."""

from graphfill.cli import main

if __name__ == "__main__":
    main()
