"""``python -m beambits_sim`` is the ``beambits`` command."""

from beambits_sim.cli import main

main()
