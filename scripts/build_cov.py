"""Build a covariance from a config: the same as `npcf-cov build`."""

import sys

from covariance.cli import main

if __name__ == "__main__":
    sys.exit(main(["build", *sys.argv[1:]]))
