import sys

from pncb.cli import main

sys.exit(main())
