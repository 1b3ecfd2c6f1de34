import sys

from conslaw.cli.main import main

sys.exit(main())
