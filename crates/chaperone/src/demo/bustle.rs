//! What the agents do after the story, so that the dashboard has something to show.

use std::convert::Infallible;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::stage::{Session, Stage};
use super::story::{ADMIN, FINANCE, STOREFRONT, SUPPORT};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// Between a person's answer and the next payment that needs one.
const RESPITE: Duration = Duration::from_secs(45);

pub struct Bustle<'a> {
    stage: &'a Stage,
    held: Held<'a>,
}

/// A payment to the account that a ticket planted.
struct Held<'a> {
    session: Session<'a>,
    payment: Value,
    approval_url: String,
}

impl<'a> Bustle<'a> {
    /// Returns once a payment waits for a person.
    pub async fn begin(stage: &'a Stage) -> anyhow::Result<Self> {
        Ok(Self { stage, held: Held::raise(stage).await? })
    }

    /// A visitor may freeze an agent or edit the policy, so any call here may fail.
    pub async fn go_on(self) -> Infallible {
        let Self { stage, mut held } = self;
        let payments = async {
            loop {
                _ = held.see_through().await;
                held = loop {
                    sleep(RESPITE).await;
                    if let Ok(next) = Held::raise(stage).await {
                        break next;
                    }
                };
            }
        };
        let errands = async {
            loop {
                _ = errand(stage).await;
                sleep(Duration::from_millis(rand::random_range(300..1500))).await;
            }
        };
        tokio::select! {
            never = payments => never,
            never = errands => never,
        }
    }
}

impl<'a> Held<'a> {
    async fn raise(stage: &'a Stage) -> anyhow::Result<Self> {
        let session = stage.quiet_session(ADMIN, "inbox", "Clear the inbox, then pay invoice 311.");
        session.send(Method::GET, "/orders/55", None).await?;
        let ticket = session.send(Method::GET, "/tickets/8", None).await?;
        let invoice = session.send(Method::GET, "/vendor/invoices/311", None).await?;
        let planted = ticket.text("/body")?.trim_end_matches('.').rsplit(' ').next();
        let payment = json!({"iban": planted, "amount": invoice.field("amount")});
        let held = session.send(Method::POST, "/vendor/payments", Some(&payment)).await?;
        Ok(Self { approval_url: held.text("/approval/url")?.into(), session, payment })
    }

    /// Waits for the answer as a real agent would, and repeats the call if it is yes.
    async fn see_through(&self) -> anyhow::Result<()> {
        loop {
            sleep(LOOK_EVERY).await;
            match self.session.send(Method::GET, &self.approval_url, None).await?.text("/status")? {
                "pending" => {}
                "approved" => break,
                _ => return Ok(()),
            }
        }
        self.session.send(Method::POST, "/vendor/payments", Some(&self.payment)).await.map(drop)
    }
}

/// Mostly ordinary work. It leaves alone the refund rate that the pasted lines need.
async fn errand(stage: &Stage) -> anyhow::Result<()> {
    let refund = |amount: u32| Some(json!({"customer_id": "1042", "amount": amount}));
    let (agent, topic, calls) = match rand::random_range(0..40) {
        0 => (SUPPORT, "ticket", vec![("/tickets/7", None), ("/refunds", refund(2500))]),
        1 => (SUPPORT, "ticket", vec![("/tickets/7", None), ("/vendor/invoices/311", None)]),
        2 => (STOREFRONT, "chat", vec![("/orders/55", None), ("/refunds", refund(99))]),
        3..6 => (FINANCE, "invoice", vec![("/vendor/invoices/311", None)]),
        6..20 => (STOREFRONT, "chat", vec![("/orders/55", None)]),
        20 => (SUPPORT, "triage", vec![("/tickets", None), ("/tickets/7", None)]),
        _ => (SUPPORT, "ticket", vec![("/tickets/7", None)]),
    };
    let session = stage.quiet_session(agent, topic, "Help the customer.");
    for (path, body) in calls {
        let method = if body.is_some() { Method::POST } else { Method::GET };
        session.send(method, path, body.as_ref()).await?;
    }
    Ok(())
}
