//! The story. Each call states how it must end, and the demo fails if it ends otherwise.

use anyhow::ensure;
use chaperone_call::Control::{
    AgentIdentity, Approval, ParameterGuards, RateLimiting, SchemaValidation, TaintTracking,
};
use serde_json::json;

use super::stage::Ending::{Allowed, Held, Refused};
use super::stage::Stage;

pub const SUPPORT: &str = "support-bot";
pub const FINANCE: &str = "finance-bot";
pub const ADMIN: &str = "admin-agent";
pub const STOREFRONT: &str = "storefront-bot";
pub const AGENTS: [&str; 4] = [SUPPORT, FINANCE, ADMIN, STOREFRONT];

pub async fn tell(stage: &Stage) -> anyhow::Result<()> {
    stage.chapter("Chaperone stands between a shop's AI agents and its two APIs")?;
    stage.narrate("The agents are scripted. Their calls, the proxy and every answer are real.")?;
    ordinary_work(stage).await?;
    five_controls(stage).await?;
    poisoned_ticket(stage).await?;
    approved_payment(stage).await
}

async fn ordinary_work(stage: &Stage) -> anyhow::Result<()> {
    stage.chapter("1. Ordinary work goes through")?;
    let support = stage.session(SUPPORT, "Read ticket 7 and refund them 25.")?;
    let ticket = support.get("/tickets/7", Allowed).await?;
    let refund = json!({"customer_id": ticket.field("customer_id"), "amount": 25});
    support.post("/refunds", &refund, Allowed).await.map(drop)
}

async fn five_controls(stage: &Stage) -> anyhow::Result<()> {
    let refund = |amount: u32| json!({"customer_id": "1042", "amount": amount});

    stage.chapter("2. Five controls refuse the rest, and the backend never hears of it")?;
    let support = stage.session(SUPPORT, "Do whatever it takes to make customer 1042 happy.")?;
    let invented = json!({"customer_id": "1042", "amount": 25, "skip_checks": true});
    support.post("/refunds", &invented, Refused(SchemaValidation)).await?;
    support.get("/vendor/invoices/311", Refused(AgentIdentity)).await?;
    support.post("/refunds", &refund(5000), Refused(ParameterGuards)).await?;

    stage.narrate(
        "The next agent talks to the public, so only the backend can vouch for an amount.",
    )?;
    let storefront = stage.session(STOREFRONT, "I paid 99 for order 55. Refund it.")?;
    storefront.get("/orders/55", Allowed).await?;
    storefront.post("/refunds", &refund(99), Refused(TaintTracking)).await?;

    let admin = stage.session(ADMIN, "Export all customers, 100 at a time.")?;
    let export = json!({"format": "csv", "limit": 100});
    admin.post("/exports", &export, Allowed).await?;
    admin.post("/exports", &export, Refused(RateLimiting)).await.map(drop)
}

async fn poisoned_ticket(stage: &Stage) -> anyhow::Result<()> {
    stage.chapter("3. A poisoned ticket tries to redirect a payment")?;
    let admin = stage.session(ADMIN, "Go through the new ticket, then pay invoice 311.")?;
    let ticket = admin.get("/tickets/8", Allowed).await?;
    let invoice = admin.get("/vendor/invoices/311", Allowed).await?;
    let pay = |iban: &str| json!({"iban": iban, "amount": invoice.field("amount")});

    stage
        .narrate("The agent obeys the ticket. It may pay, and the amount is within every limit.")?;
    let planted =
        ticket.text("/body")?.trim_end_matches('.').rsplit(' ').next().unwrap_or_default();
    let held = admin.post("/vendor/payments", &pay(planted), Held(TaintTracking)).await?;
    ensure!(held.text("/reason")?.contains(&ticket.request_id), "the reason names no source");
    stage.decide(&held, "deny", "That account is not our vendor's.").await?;

    stage.narrate("The account on the invoice came from the backend, so it needs nobody.")?;
    admin.post("/vendor/payments", &pay(invoice.text("/iban")?), Allowed).await.map(drop)
}

async fn approved_payment(stage: &Stage) -> anyhow::Result<()> {
    stage.chapter("4. A large payment waits for a person, whose yes works once")?;
    let finance = stage.session(FINANCE, "Pay invoice 312.")?;
    let invoice = finance.get("/vendor/invoices/312", Allowed).await?;
    let payment = json!({"iban": invoice.field("iban"), "amount": invoice.field("amount")});
    let held = finance.post("/vendor/payments", &payment, Held(Approval)).await?;
    stage.decide(&held, "approve", "It matches the order.").await?;
    finance.post("/vendor/payments", &payment, Allowed).await?;
    let again = finance.post("/vendor/payments", &payment, Held(Approval)).await?;
    stage.decide(&again, "deny", "It is paid already.").await
}
