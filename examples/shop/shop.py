"""A small shop's API, for the tutorial. It trusts whoever calls it."""

from typing import Literal

from fastapi import FastAPI, HTTPException
from pydantic import BaseModel

Status = Literal["open", "shipped", "refunded"]


class Order(BaseModel):
    id: int
    customer: str
    total: float
    status: Status


class Refund(BaseModel):
    order_id: int
    amount: float
    reason: str


app = FastAPI(title="Shop", generate_unique_id_function=lambda route: route.name)
orders = {
    number: Order(id=number, customer=f"buyer{number}@example.com", total=90, status="shipped")
    for number in range(1, 10)
}


@app.get("/orders")
def list_orders(status: Status | None = None) -> list[Order]:
    return [order for order in orders.values() if status in (None, order.status)]


@app.get("/orders/{order_id}")
def get_order(order_id: int) -> Order:
    if order_id not in orders:
        raise HTTPException(404, "no such order")
    return orders[order_id]


@app.delete("/orders/{order_id}")
def delete_order(order_id: int) -> Order:
    return orders.pop(get_order(order_id).id)


@app.get("/customers")
def list_customers() -> list[str]:
    return sorted(order.customer for order in orders.values())


@app.post("/refunds")
def refund(asked: Refund) -> Refund:
    get_order(asked.order_id).status = "refunded"
    return asked
