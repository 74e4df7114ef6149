import sys

import pytest


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    """What a test imports is forgotten after it."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("toy", "faulty", "toy_helper"):
        sys.modules.pop(name, None)


TOY = '''
from typing import Literal

import cda


class Toy(cda.Design):
    """Random values, and a tax on sellers."""

    periods = 3
    period_seconds = 100
    wake_interval = 5

    tax: int = cda.Design.key(10, low=0, high=50)
    top: float = 300
    mood: Literal["calm", "wild"] = "calm"

    def roles(self):
        return {"buyer": 4, "seller": 4}

    def open_period(self, market):
        for trader in market.traders:
            trader.deal(self.rng.integers(1, self.top, size=2))
        market.tell(tax=self.tax)
        self.revenue = 0

    def after_trade(self, market, trade):
        trade.seller.pay(-self.tax)
        self.revenue += self.tax
        market.log("taxes", payer=trade.seller, amount=self.tax)

    def close_period(self, market):
        market.report(revenue=self.revenue, mood=self.mood)


class Shy(cda.Trader):
    """Keeps a fixed margin."""

    def __init__(self, margin=0.1):
        self.margin = margin

    def quote(self, book):
        if self.role == "buyer":
            return cda.Order("buy", self.limit_price * (1 - self.margin))
        return cda.Order("sell", self.limit_price * (1 + self.margin))
'''


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A user's file with a design and a trader, in the current folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "toy.py").write_text(TOY)
    return tmp_path / "toy.py"
