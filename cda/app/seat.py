"""The seated visitor's desk: what she knows, her order form, her trades and her profits."""

import solara
from mesa.visualization.utils import force_update, update_counter

from cda.app import markup
from cda.app.lesson import Lesson
from cda.exchange.codes import SIDES
from cda.traders.python import Order

_ROWS = 10


def _html(text: str, name: str) -> None:
    solara.HTML(unsafe_innerHTML=text, classes=[name])


@solara.component
def Seat(lesson: Lesson) -> None:
    with solara.Div(classes=["desk"]):
        with solara.Div():
            solara.HTML("h3", f"You are trader {lesson.me.number}: {lesson.me.role}")
            OrderForm(lesson)
            Answer(lesson)
            Card(lesson)
        Book(lesson)
        Record(lesson)


@solara.component
def Book(lesson: Lesson) -> None:
    update_counter.get()
    with lesson.lock:
        _html(markup.ladders(lesson.book), "ladders")


@solara.component
def Card(lesson: Lesson) -> None:
    """Her private information, and nobody else's."""
    update_counter.get()
    with lesson.lock:
        me = lesson.me
        worth = "cost" if me.role == "seller" else "value"
        facts: dict[str, object]
        facts = {f"{worth} of your next unit": me.limit_price, "units left": me.units_left}
        facts |= {"cash": me.cash, "holdings": me.holdings} | me.info
    rows = [
        (name.replace("_", " "), fact) for name, fact in facts.items() if fact not in (None, [])
    ]
    _html(markup.table(rows), "facts")


@solara.component
def OrderForm(lesson: Lesson) -> None:
    """It does not redraw with the market, so that a step never disturbs her typing."""
    assets, role = list(lesson.book.assets), lesson.me.role
    price, quantity = solara.use_reactive(""), solara.use_reactive("1")
    asset = solara.use_reactive(assets[0])

    def send(side: str) -> None:
        lesson.place(side, price.value, quantity.value, asset.value)
        force_update()

    with solara.Row(style="align-items: center"):
        if len(assets) > 1:
            solara.Select("Asset", assets, asset)
        solara.InputText("Price", price, continuous_update=True)
        solara.InputText("Units", quantity, continuous_update=True)
        for side in {"buyer": SIDES[:1], "seller": SIDES[1:]}.get(role, SIDES):
            solara.Button(side, on_click=lambda side=side: send(side), classes=[side])


@solara.component
def Answer(lesson: Lesson) -> None:
    """What became of her last order, and those that are still waiting."""
    update_counter.get()
    with lesson.lock:
        (kind, text), orders = lesson.message, lesson.me.orders

    def cancel(order: Order) -> None:
        lesson.withdraw(order)
        force_update()

    with solara.Div():
        solara.Text(text, classes=["answer", kind or "silent"])
        for order in orders:
            with solara.Row(style="align-items: center", justify="space-between"):
                asset = f" {order.asset}" if len(lesson.book.assets) > 1 else ""
                solara.Text(f"Waiting: {order.side} {order.quantity}{asset} at {order.price:.10g}")
                solara.Button("Cancel", on_click=lambda order=order: cancel(order), text=True)


@solara.component
def Record(lesson: Lesson) -> None:
    update_counter.get()
    with lesson.lock:
        trades = lesson.my_trades().tail(_ROWS)
        profits = solara.use_memo(lesson.my_profits, [lesson, lesson.periods_closed])
    with solara.Div():
        solara.HTML("h3", "Your profit")
        if profits.empty:
            solara.Text("It is shown when the period closes.")
        else:
            total = ("all", profits.profit.sum(), profits.equilibrium_profit.sum(min_count=1))
            rows = [*profits.tail(_ROWS).itertuples(index=False), total]
            _html(markup.table(rows, ("Period", "Profit", "In equilibrium")), "profits")
            solara.Text(lesson.settings.profile.profit_note, classes=["aside"])
        if len(trades):
            solara.HTML("h3", "Your latest trades")
            deals = [
                (t.period, f"{'bought' if t.units > 0 else 'sold'} {t.quantity} {t.asset}", t.price)
                for t in trades.itertuples()
            ]
            _html(markup.table(deals, ("Period", "Trade", "Price")), "deals")
