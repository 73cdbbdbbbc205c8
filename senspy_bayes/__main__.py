"""`python -m senspy_bayes`, which is the same command as `senspy-bayes`."""

import sys

from senspy_bayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
