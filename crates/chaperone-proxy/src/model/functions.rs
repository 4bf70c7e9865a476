//! Puts each function that a model proposes through the pipeline, like any other call.

use chaperone_call::{Call, Refusal};
use chaperone_engine::{Caller, Engine, Purpose};
use chaperone_protocol::model::{Judge, Proposal};

pub(super) struct Functions<'a> {
    pub engine: &'a Engine,
    pub caller: &'a Caller,
}

impl Judge for Functions<'_> {
    // Boxed, so that an open stream does not keep room for the whole pipeline.
    fn judge(&mut self, proposal: Proposal) -> impl Future<Output = Result<(), Refusal>> + Send {
        let Self { engine, caller } = *self;
        Box::pin(async move {
            let operation = format!("function.{}", proposal.name);
            let verdict = match proposal.arguments {
                Ok(params) => {
                    let call = Call { operation, params, ..Call::default() };
                    match engine.judge(caller, call, Purpose::Passage, std::future::pending()).await
                    {
                        Ok(permit) => engine.finish_unsent(caller, permit),
                        Err(verdict) => verdict,
                    }
                }
                Err(flaw) => {
                    let operation = caller.config().operation(&operation);
                    engine.refuse(caller, operation.as_deref(), Refusal::malformed(flaw)).await
                }
            };
            verdict.refusal.map_or(Ok(()), Err)
        })
    }
}
