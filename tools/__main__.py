"""Lets `python -m tools` stand for `nosepoint`, which is how the product starts copies of itself."""

from tools.cli.main import main

main()
