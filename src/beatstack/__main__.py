import sys

from beatstack.cli import main

sys.exit(main())
