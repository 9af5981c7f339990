"""`python -m creditbayes`."""

from creditbayes.cli import main

raise SystemExit(main())
