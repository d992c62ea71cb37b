"""The main job: sub-diffusion on the unit square. The same as `subdiff decay`."""

import sys

from subdiff.cli import main

if __name__ == "__main__":
    sys.exit(main(["decay", *sys.argv[1:]]))
