"""`python -m rgjax`."""

from rgjax._cli import main

main()
