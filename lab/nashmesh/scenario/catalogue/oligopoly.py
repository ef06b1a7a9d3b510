"""A firm of Murphy, Sherali and Soyster's oligopoly. Undefined unless total output is positive."""

from nashmesh_core.profile import Profile

DEMAND, ELASTICITY, SCALE = 5000, 1.1, 5


def cost(x: Profile, c: float, beta: float) -> float:
    q, price = x.own[0], (DEMAND / x.all.sum()) ** (1 / ELASTICITY)
    return float(c * q + beta / (beta + 1) * q * (q / SCALE) ** (1 / beta) - q * price)


def gradient(x: Profile, c: float, beta: float) -> float:
    q, total = x.own[0], x.all.sum()
    price = (DEMAND / total) ** (1 / ELASTICITY)
    return float(c + (q / SCALE) ** (1 / beta) - price * (1 - q / (ELASTICITY * total)))
