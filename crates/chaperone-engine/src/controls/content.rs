//! `content_inspection`: the call gives nothing away, and its text is no injection and no harm.

use std::borrow::Cow;

use chaperone_call::{Control, Refusal, Said, Value};
use chaperone_policy::{Moderator, Scope};

use crate::case::Case;
use crate::inspection::data_loss;
pub(crate) use crate::inspection::data_loss::claim;
use crate::inspection::{Found, Pace, Question, injection_reason, refusal, sensitivity};
use crate::{Caller, Engine};

struct Text<'a> {
    scope: Scope,
    text: Cow<'a, str>,
    /// A conversation and its tools come again with each request, and are flagged only once.
    is_resent: bool,
}

/// What stays on this machine is checked first, so that no service gets what a rule keeps in.
///
/// A dry run asks no service: that would send text out, and cost money at a viewer's word.
pub(crate) async fn check(engine: &Engine, case: &mut Case<'_>) -> Result<(), Refusal> {
    let (caller, texts) = (case.caller, texts(case));
    sensitivity::check(engine, case).await?;
    let sent = data_loss::check(engine, case).await?;
    if !texts.is_empty() {
        let flagged = Box::pin(injection(engine, caller, &texts)).await?;
        for moderator in caller.agent.moderation.iter().filter(|_| !caller.is_dry_run) {
            Box::pin(harm(engine, caller, *moderator, &texts)).await?;
        }
        let details =
            flagged.map_or("nothing was found".into(), |why| Cow::from(format!("flagged: {why}")));
        case.checks.pass(Control::ContentInspection, details);
    } else if sent.is_some() {
        case.checks.pass(Control::ContentInspection, "nothing was found");
    }
    case.sent = sent.unwrap_or_default();
    Ok(())
}

fn texts<'a>(case: &Case<'a>) -> Vec<Text<'a>> {
    let (agent, call) = (&case.caller.agent, case.call);
    let prompts = case.caller.notes.take_prompts().into_iter();
    let mut texts: Vec<_> = prompts
        .map(|text| Text { scope: Scope::User, text: text.into(), is_resent: false })
        .collect();
    let mut add = |scope, text| texts.push(Text { scope, text, is_resent: true });
    for said in &call.said {
        match said {
            Said::System(text) => add(Scope::System, text.into()),
            Said::User(text) => add(Scope::User, text.into()),
            Said::Result { text, .. } => add(Scope::Results, text.into()),
            Said::Proposed { .. } => {}
        }
    }
    if let Some(tool) = case.mcp.tool {
        add(Scope::Tools, tool.definition.as_str().into());
    }
    if case.operation.is_model_request() && agent.injection.covers(Scope::Tools) {
        let offered = ["tools", "functions"].into_iter().filter_map(|name| call.params.get(name));
        let tools = offered.flat_map(|tools| match tools {
            Value::List(tools) => tools.as_slice(),
            tool => std::slice::from_ref(tool),
        });
        tools.for_each(|tool| {
            add(Scope::Tools, serde_json::to_string(tool).unwrap_or_default().into())
        });
    }
    texts.retain(|text| agent.injection.covers(text.scope) || !agent.moderation.is_empty());
    texts
}

/// Gives the reason if the call is flagged.
async fn injection(
    engine: &Engine,
    caller: &Caller,
    texts: &[Text<'_>],
) -> Result<Option<String>, Refusal> {
    let (rule, mut flagged, mut pace) = (&caller.agent.injection, None, Pace::default());
    for Text { scope, text, is_resent } in texts {
        if !rule.covers(*scope) {
            continue;
        }
        let answer = match engine.ask_once(caller, Question::Injection(*scope), text).await {
            Ok(answer) => answer,
            Err(unavailable) if rule.blocks(*scope) => return Err(unavailable),
            // `flag` refuses nothing, so what could not be judged is flagged.
            Err(unavailable) => {
                engine.count_found(caller, Found::Unscanned, 1);
                flagged.get_or_insert(unavailable.reason);
                break;
            }
        };
        if answer.is_new {
            pace.after(text).await;
        }
        let counts = answer.is_new || !is_resent || rule.blocks(*scope);
        let Some(cause) = answer.cause.filter(|_| counts) else { continue };
        engine.count_found(caller, Found::Injection, 1);
        let reason = injection_reason(*scope, &cause);
        engine.alert_of_injection(caller, &reason);
        if rule.blocks(*scope) {
            return Err(refusal(reason).by_rule(&rule.source));
        }
        flagged.get_or_insert(reason);
    }
    flagged.iter().for_each(|reason| caller.notes.flag(reason.clone()));
    Ok(flagged)
}

async fn harm(
    engine: &Engine,
    caller: &Caller,
    moderator: Moderator,
    texts: &[Text<'_>],
) -> Result<(), Refusal> {
    for Text { scope, text, .. } in texts {
        if *scope != Scope::Tools
            && let Some(cause) =
                engine.ask_once(caller, Question::Harm(moderator), text).await?.cause
        {
            engine.count_found(caller, Found::Harmful, 1);
            let reason = format!("{} finds the text harmful: {cause}", moderator.name());
            return Err(refusal(reason).by_rule(&caller.agent.moderation.source));
        }
    }
    Ok(())
}

impl Engine {
    /// Whether a server's list may show a tool to the agent, going by the text of its definition.
    pub async fn may_show_tool(&self, caller: &Caller, operation: &str, definition: &str) -> bool {
        let tool = [Text { scope: Scope::Tools, text: definition.into(), is_resent: true }];
        let mut refusal = injection(self, caller, &tool).await.err();
        if let Some(spared) = refusal.take_if(|_| caller.agent.shadow) {
            caller.notes.flag(spared.reason);
        }
        let report = caller.notes.take_report();
        if (refusal.is_some() || report.flagged.is_some())
            && let Some(operation) = caller.config().operation(operation)
        {
            self.record_inspected(caller, &operation, refusal.as_ref(), report);
        }
        refusal.is_none()
    }
}
