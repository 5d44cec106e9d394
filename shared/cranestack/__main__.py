import sys

from cranestack.cli.main import main

sys.exit(main())
