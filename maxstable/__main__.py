"""``python -m maxstable``."""

import sys

from maxstable.cli import main

sys.exit(main())
