//! The new process's side: it does for the old one what that would have done itself.

use chaperone_call::Timestamp;
use serde::Serialize;
use serde_json::Value;

use super::{OfFiles, Question, unless_handed_over};
use crate::store::Side;
use crate::{Claim, Correction, Store, StoreError, roster, sessions};

impl Store {
    /// Answers a question of the store that this one took over from.
    pub async fn answer(&self, question: Value) -> Result<Value, String> {
        let question = serde_json::from_value(question).or(Err("the question is not known"))?;
        self.answer_read(question).await.map_err(|error| error.to_string())
    }

    async fn answer_read(&self, question: Question) -> Result<Value, StoreError> {
        match question {
            Question::Admit { scope, claims } => {
                let claims: Vec<_> = claims
                    .iter()
                    .map(|&(ref counter, window, limit, amount)| Claim {
                        counter,
                        window,
                        limit,
                        amount,
                    })
                    .collect();
                json(self.admit(&scope, &claims).await?)
            }
            Question::Settle { scope, at, corrections } => {
                let corrections: Vec<_> = corrections
                    .iter()
                    .map(|&(ref counter, window, reserved, actual)| Correction {
                        counter,
                        window,
                        reserved,
                        actual,
                    })
                    .collect();
                self.settle(&scope, at, &corrections).await.and_then(json)
            }
            Question::Used(scope, name, window) => json(self.used(&scope, &name, window).await?),
            Question::Reset(scope, name, window) => {
                self.reset(&scope, &name, window).await.and_then(json)
            }
            Question::Record(table, key) => json(self.record(&table, &key).await?),
            Question::PutRecord { table, key, value, expires, expect } => {
                json(self.put_record(&table, &key, &value, Timestamp(expires), expect).await?)
            }
            Question::DeleteRecord(table, key) => {
                self.delete_record(&table, &key).await.and_then(json)
            }
            Question::Records(table, limit) => json(self.records(&table, limit).await?),
            Question::Files(question) => self.answer_from_files(question).await,
        }
    }

    async fn answer_from_files(&self, question: OfFiles) -> Result<Value, StoreError> {
        // It may have been replaced in its turn.
        unless_handed_over!(self, |successor| successor.ask(Question::Files(question)));
        let Side::Embedded(state) = self.side() else { return Err(StoreError::Closed) };
        match question {
            OfFiles::Roster(seen) => json(roster::passed_on::since(state, seen).await?),
            OfFiles::WriteRoster(write) => json(roster::in_sqlite::write(state, write).await?),
            OfFiles::Session(agent, key) => {
                json(sessions::passed_on::give(state, &agent, key).await?)
            }
            OfFiles::Note(agent, key, notes, never_all) => {
                json(sessions::passed_on::take(state, &agent, key, &notes, &never_all).await?)
            }
        }
    }
}

fn json(answer: impl Serialize) -> Result<Value, StoreError> {
    serde_json::to_value(answer).map_err(|_| StoreError::Damaged("an answer"))
}
