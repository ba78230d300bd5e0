"""The one optimiser: a greedy descent over the chains' bits, for bits and for the choice of beams.

``problem`` states what is to be optimised, ``steps`` prices every chain's next step at once,
``descent`` takes the steps, and ``choice`` picks a point on the path or an order of the beams.
"""
