"""An exchange that keeps one list and scans it, written from docs/market-rules.md."""

from dataclasses import dataclass

BUY, SELL = 0, 1


@dataclass
class Resting:
    number: int
    trader: int
    asset: int
    side: int
    price: int
    left: int


@dataclass
class Naive:
    traders: int
    assets: int
    prices: range
    start: tuple  # cash and units
    credit: int
    short: int
    improvement: bool
    clearing: bool
    max_orders: int
    maker_fee: int
    taker_fee: int

    def __post_init__(self):
        self.cash = [self.start[0]] * self.traders
        self.units = [[self.start[1]] * self.assets for _ in range(self.traders)]
        self.book, self.status, self.trades, self.revenue = [], [], [], 0

    def close(self, status, which):
        for order in [order for order in self.book if which(order)]:
            self.book.remove(order)
            self.status[order.number] = status

    def own(self, trader, asset, side):
        return [o for o in self.book if (o.trader, o.asset, o.side) == (trader, asset, side)]

    def cancel(self, trader, asset, side, number=None):
        own = self.own(trader, asset, side)
        self.close("withdrawn", lambda o: o in own and number in (None, o.number))

    def affords(self, new, price, units, without):
        """Whether her limits hold if these units, and all her other orders, were to trade."""
        others = [o for o in self.book if o.trader == new.trader and o is not without]
        fee = max(self.maker_fee, self.taker_fee)

        def cost(side, price):
            return max((price if side == BUY else -price) + fee, 0)

        offered = sum(o.left for o in others if (o.asset, o.side) == (new.asset, SELL))
        if new.side == SELL and self.units[new.trader][new.asset] - offered - units < -self.short:
            return False
        needed = sum(cost(o.side, o.price) * o.left for o in others) + cost(new.side, price) * units
        return cost(new.side, price) == 0 or self.cash[new.trader] - needed >= -self.credit

    def submit(self, trader, side, price, quantity, asset, kind="limit"):
        sign = 1 if side == BUY else -1
        ends = self.prices[0], self.prices[-1]
        stub, keenest = ends if side == BUY else ends[::-1]
        price = keenest if kind == "market" else price
        new = Resting(len(self.status), trader, asset, side, price, quantity)
        others = [o for o in self.book if o.asset == asset and o.side != side]
        queue = sorted(others, key=lambda o: (sign * o.price, o.number))
        queue = [o for o in queue if sign * o.price <= sign * price]
        takes = [o.price for o in queue if o.trader != trader]
        own = self.own(trader, asset, side)
        oldest = own[0] if len(own) >= self.max_orders else None
        rivals = [o.price for o in self.book if (o.asset, o.side) == (asset, side) and o not in own]
        tried = ((takes or [stub])[0], 1) if kind == "market" else (price, quantity)
        improves = not self.improvement or all(sign * price > sign * each for each in rivals)
        if price not in self.prices or not self.affords(new, *tried, oldest):
            return self.status.append("rejected")
        if kind == "limit" and not improves:
            return self.status.append("rejected")
        if kind != "limit" and not takes:
            return self.status.append("expired")
        self.status.append("open")
        if kind == "limit" or not self.affords(new, tried[0], quantity, None):
            self.close("replaced", lambda o: o is oldest)
        self.book.append(new)
        before = len(self.trades)
        for other in queue:
            if new.left == 0:
                break
            if other.trader == trader:
                self.close("self-trade", lambda o, other=other: o is other)
                continue
            if units := self.takeable(new, other, kind):
                self.trade(new, other, units)
            if other.left:
                break
        self.close("filled", lambda o: o.left == 0)
        self.close("expired", lambda o: o is new and kind != "limit")
        if self.clearing and len(self.trades) > before:
            self.close("book cleared", lambda o: o.asset == asset)

    def takeable(self, new, other, kind):
        units = min(new.left, other.left)
        while kind == "market" and units and not self.affords(new, other.price, units, new):
            units -= 1
        return units

    def trade(self, new, other, units):
        bid, ask = (new, other) if new.side == BUY else (other, new)
        self.trades.append(
            (bid.asset, other.price, units, bid.trader, ask.trader, bid.number, ask.number)
        )
        for order, sign in ((bid, 1), (ask, -1)):
            fee = self.taker_fee if order is new else self.maker_fee
            order.left -= units
            self.revenue += fee * units
            self.cash[order.trader] -= (sign * other.price + fee) * units
            self.units[order.trader][order.asset] += sign * units
