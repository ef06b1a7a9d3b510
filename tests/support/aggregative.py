"""Aggregative games whose equilibrium is known, and a watch on the mass of `tracking`."""

import numpy as np

from benchmarks.optimum import optimum
from nashmesh.engines.virtual.simulation import Observer
from tests.support.harness import quadratic

TRACKING = {"name": "tracking"}


def planted_game(players, entries=2, seed=0, is_limited=True):
    """With no potential, and with bounds and a capacity that bind. Also its x and its prices."""
    generator = np.random.default_rng(seed)
    size = players * entries
    rows = np.tile(generator.uniform(-0.4, 1, (size, entries)) / (players * entries), players)
    for own in np.arange(size).reshape(players, entries):
        rows[np.ix_(own, own)] = np.diag(generator.uniform(1.5, 4, entries))
    x = generator.uniform(0.5, 2, size)
    is_held = (generator.random(size) < 0.3) & (np.arange(size) >= entries)
    prices = generator.uniform(0.5, 3, entries) * (np.arange(entries) % 2 == 0) * is_limited
    offset = -rows @ x - np.tile(prices, players) - is_held * generator.uniform(0.1, 1, size)
    game = quadratic(
        rows, offset, [entries] * players, np.full(size, -1.0), np.where(is_held, x, 5)
    )
    if is_limited:
        total = x.reshape(players, entries).sum(axis=0)
        game["shared"] = [{"name": "cap", "upper": (total + (prices == 0)).tolist()}]
    return game, x, prices


def fleet(vehicles, hours=6, seed=0):
    """The `[game]` table, with Clarabel's actions and prices."""
    generator = np.random.default_rng(seed)
    wear, needs = (
        generator.uniform(0.2, 0.6, vehicles),
        generator.uniform(0.4, 0.9, vehicles) * hours,
    )
    base, capacity = 2 + np.cos(np.arange(hours) * 6 / hours), np.full(hours, 0.85 * vehicles)
    resources = [
        {"resource": f"h{hour}", "base_price": price, "price_slope": 1 / vehicles, "capacity": most}
        for hour, (price, most) in enumerate(zip(base.tolist(), capacity.tolist(), strict=True))
    ]
    players = [
        {"player": f"p{number}", "quadratic_cost": own, "need": need, "upper": 1.1}
        for number, (own, need) in enumerate(zip(wear.tolist(), needs.tolist(), strict=True))
    ]
    game = {"kind": "aggregative", "players": players, "resources": resources}
    return game, *optimum(wear[:, None], base, 1 / vehicles, 1.1, needs, capacity)


class Mass(Observer):
    """Keeps its own books of what was sent and heard. After every send and every step, what a
    generation's agents hold and what is on its way must add up to their actions and their number,
    unless one of them has crashed."""

    def __init__(self):
        self.checks = 0
        self._holdings, self._under_way, self._heard, self._broken = {}, {}, {}, set()

    def began(self, node, life):
        agent, rule = node.share.index, node.agent.estimator.hosted.rule
        own, is_running_total = (
            node.agent.estimator.problem.block,
            not node.share.config.is_reliable,
        )
        send_all, update = rule.send_all, rule.update

        def watched_send_all(z):
            payloads = send_all(z)
            for recipient, payload in payloads.items():
                book = self._under_way.setdefault(rule.note[0], {})
                before = 0 if is_running_total else book.get((agent, recipient), 0)
                book[agent, recipient] = before + payload
            self._check(agent, rule, z[own])
            return payloads

        def watched_update(z, heard):
            updated, book = update(z, heard), self._heard.setdefault(rule.note[0], {})
            for message in (message for message in heard if message.note[0] == rule.note[0]):
                round_, before = book.get((message.sender, agent), (-1, 0))
                if message.round > round_:
                    total = message.message + (0 if is_running_total else before)
                    book[message.sender, agent] = message.round, total
            self._check(agent, rule, updated[own])
            return updated

        rule.send_all, rule.update = watched_send_all, watched_update

    def ended(self, node, life, record):
        if record.reason == "crashed":
            self._broken |= {g for g, held in self._holdings.items() if node.share.index in held}

    def _check(self, agent, rule, action):
        generation = rule.note[0]
        holdings = self._holdings.setdefault(generation, {})
        holdings[agent] = rule.mass - np.pad(
            np.append(action, 1), (len(rule.mass) - len(action) - 1, 0)
        )
        if generation not in self._broken:
            sent = [*self._under_way.get(generation, {}).values()]
            heard = [total for _, total in self._heard.get(generation, {}).values()]
            missing = sum(holdings.values()) + sum(sent) - sum(heard)
            missing = np.append(missing[:-1].reshape(-1, len(action)).sum(axis=0), missing[-1])
            assert np.abs(missing).max() < 1e-12 * (100 + np.abs([0, *np.ravel(sent)]).max()), (
                "mass is not conserved"
            )
            self.checks += 1
