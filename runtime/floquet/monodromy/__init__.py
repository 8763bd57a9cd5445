"""The monodromy operator: the linearised flow over a period, which holds every multiplier.

Newton's method on M(mu) finds one root at a time and cannot show that none was missed. Here the
flow is discretised by Radau collocation, and a block of solutions is carried round the cycle and
kept orthonormal on the way. The monodromy operator thus stays a product of well-conditioned
factors, and multipliers far below rounding level keep their digits.
"""
