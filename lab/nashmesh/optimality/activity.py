"""When a constraint counts as active: once its slack is below some fraction of its terms' size.

The three tests that ask this would each rather err on a different side, so their fractions differ.
"""

# The error of an active constraint's slope counts against the player. This is the strictest, since
# a poor slope of a constraint that does not bind could fail a good equilibrium.
ACTIVE_FOR_SLOPE_ERROR = 2.0**-20
# An active constraint is tested for convexity. Missing one could hide a saddle, and one too many
# may make the check claim only a local equilibrium.
ACTIVE_FOR_CONVEXITY = 2.0**-16
# An active constraint that depends on other players makes the equilibrium a generalised one. This
# is the loosest, since it is safer to warn of that once too often.
ACTIVE_FOR_GENERALISED = 2.0**-12
