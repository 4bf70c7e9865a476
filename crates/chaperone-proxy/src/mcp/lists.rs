//! A list shows an agent only what it may use.

use std::collections::{HashMap, HashSet};

use chaperone_call::json::Node;
use chaperone_call::{Params, Refusal};
use chaperone_engine::Handle;
use chaperone_protocol::mcp::{self, List};
use chaperone_protocol::splice::Splice;

use super::visit::Visit;

/// Each costs a look in the store.
const MAX_TASKS_OF_A_PAGE: usize = 1000;

/// Takes out of a result's lists what this agent is not to see.
pub(super) async fn filter(
    visit: &Visit<'_>,
    result: &Node<'_>,
    splice: &mut Splice,
) -> Result<(), Refusal> {
    let could_use =
        |own: &str, params: &Params| visit.caller.could_use(&visit.operation(own), params).is_ok();
    for (list, entries) in List::all_in(result) {
        let names = entries.items().iter().filter_map(|entry| list.name_of(entry));
        let mut shown = HashSet::new();
        match list {
            List::Tools => {
                for (name, definition) in see_tools(visit, entries.items()).await? {
                    if could_use(name, &Params::default())
                        && visit
                            .engine
                            .may_show_tool(visit.caller, &visit.operation(name), &definition)
                            .await
                    {
                        shown.insert(name);
                    }
                }
            }
            List::Tasks => {
                for id in names.take(MAX_TASKS_OF_A_PAGE) {
                    let handle = Handle::Task { upstream: visit.name(), id };
                    shown.extend(visit.engine.handle(visit.caller, handle).await?.map(|_| id));
                }
            }
            _ => {
                shown.extend(names.filter(|name| {
                    list.uses(name).iter().any(|(own, params)| could_use(own, params))
                }))
            }
        }
        splice.remove_items(entries, |entry| {
            !list.name_of(entry).is_some_and(|it| shown.contains(it))
        });
    }
    Ok(())
}

/// A tool that is missing from a whole list is no longer taken as listed.
pub(super) fn forget_other_tools(visit: &Visit<'_>, result: &Node<'_>) {
    let tools = result.get("tools").map(Node::items).unwrap_or_default();
    let names: HashSet<_> = tools.iter().filter_map(|tool| List::Tools.name_of(tool)).collect();
    visit.engine.doubt_tools(visit.name(), |name| names.contains(name));
}

/// Pins the tools of a page, and returns the name and definition of each that is unchanged.
pub(super) async fn see_tools<'n>(
    visit: &Visit<'_>,
    tools: &'n [Node<'_>],
) -> Result<Vec<(&'n str, String)>, Refusal> {
    let named = || tools.iter().filter_map(|tool| Some((List::Tools.name_of(tool)?, tool)));
    let mut counts = HashMap::<_, usize>::new();
    named().for_each(|(name, _)| *counts.entry(name).or_default() += 1);
    let mut served = Vec::new();
    for (name, tool) in named() {
        let (operation, definition) = (visit.operation(name), mcp::definition(tool));
        // With two definitions under one name, nothing tells which of them a call would run.
        if counts.get(name) != Some(&1) {
            visit.engine.doubt_tool(&operation);
        } else if visit.engine.see_tool(visit.caller, &operation, &definition).await? {
            served.push((name, definition));
        }
    }
    Ok(served)
}
