#!/usr/bin/env python
"""TropNet's commands. An installed copy has the same as `tropnet`."""

from webapp.cli import main

if __name__ == "__main__":
    main()
