import sys

from mpifit.cli import main

sys.exit(main())
