"""Run the command line as `python -m c2nlos_clients`."""

from c2nlos_clients.cli import main

main()
