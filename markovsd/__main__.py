"""``python -m markovsd``."""

import sys

from markovsd.cli.main import main

sys.exit(main())
