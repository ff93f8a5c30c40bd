"""`python -m ringfisher`."""

import sys

from ringfisher.cli import main

sys.exit(main())
