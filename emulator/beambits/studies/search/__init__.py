"""The search for the cheapest receiver that meets a target.

Every design has one knob that trades throughput for power, so most of the search is bisection.
``space`` lists the designs, and ``target`` says what is enough. ``exploration`` turns the knobs of
one architecture on a worker, and ``evaluation`` rates each design there. ``evaluator`` shares that
work out and keeps the ``journal``. ``search`` runs it all, leaves out what a ``ceiling`` rules out,
and has samples confirm the answer. On a map, ``shared_results`` passes results from cell to cell.
"""
