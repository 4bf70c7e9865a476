//! The files that `chaperone test` runs: calls and sessions, with the verdicts expected.

use std::path::{Path, PathBuf};

use chaperone_call::{Control, RuleSource};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::config::policy_files;
use crate::problem::suggest;
use crate::settings::{Version, Versioned};
use crate::yaml::{JsonText, Node, ShortOrFull, read_text};
use crate::{Config, Entries, Located, Problem, Problems, Span};

const MAX_REPEAT: u64 = 10_000;

/// It starts from an empty store.
#[derive(Debug)]
pub struct Case {
    pub name: String,
    pub source: RuleSource,
    pub steps: Vec<Located<Step>>,
}

#[derive(Debug)]
pub enum Step {
    Call(Box<Attempt>),
    /// A person's answer to the latest call that was held.
    Answer(Answer),
    Wait(Span),
}

#[derive(Debug)]
pub struct Attempt {
    pub agent: String,
    pub session: Option<String>,
    pub prompt: Option<String>,
    /// An operation's name, or a method and a path.
    pub call: String,
    /// A JSON object, like `form`.
    pub params: Option<String>,
    pub form: Option<String>,
    pub headers: Entries<String, String>,
    /// What the backend answers, and whether that is an error.
    pub result: Option<(String, bool)>,
    pub repeat: u64,
    pub expect: Located<Expected>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Approve,
    Deny,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Allowed,
    Refused,
    /// It waits for a person.
    Held,
    /// It was allowed, and its result was kept from the agent.
    Withheld,
}

/// Each part that is given must be so.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Expected {
    pub verdict: Option<Ending>,
    pub blocked_by: Option<Control>,
    pub status: Option<u16>,
    /// A part of the reason.
    pub reason: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: Version,
    agent: Option<String>,
    cases: Vec<Located<Written>>,
}

/// A case or a step. A case of one call is written as that call.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Written {
    name: Option<String>,
    steps: Option<Vec<Located<Written>>>,
    agent: Option<String>,
    session: Option<String>,
    prompt: Option<String>,
    call: Option<String>,
    params: Option<JsonText>,
    form: Option<JsonText>,
    headers: Entries<String, String>,
    result: Option<JsonText>,
    error: Option<JsonText>,
    repeat: Option<u64>,
    expect: Option<Located<ShortOrExpected>>,
    approval: Option<Answer>,
    wait: Option<Span>,
}

/// What a step takes from its case unless it gives its own.
struct Defaults {
    agent: Option<String>,
    session: Option<String>,
    /// Only the first call carries it.
    prompt: Option<String>,
}

impl Case {
    /// Those of a file, or of the YAML files in a folder and the folders below it.
    pub fn load(path: &Path, config: &Config) -> Result<Vec<Self>, Problems> {
        let whole = |path: &Path| RuleSource { file: path.to_string_lossy().into(), line: 0 };
        let unreadable = |error| Problem::new(&whole(path), format!("cannot be read: {error}"));
        let (mut cases, mut problems) = (Vec::new(), Problems::default());
        for path in files_under(path).map_err(unreadable)? {
            let Some(file) = problems.keep(File::read(&path, &whole(&path))) else { continue };
            let compile = |case| Self::compile(case, file.agent.as_deref(), config);
            cases.extend(file.cases.into_iter().filter_map(|case| problems.keep(compile(case))));
        }
        if problems.0.is_empty() { Ok(cases) } else { Err(problems) }
    }

    fn compile(
        mut written: Located<Written>,
        agent: Option<&str>,
        config: &Config,
    ) -> Result<Self, Problem> {
        let (source, case) = (written.source.clone(), &mut written.value);
        let wrong = |cause| Problem::new(&source, cause);
        let name =
            case.name.take().or(case.call.clone()).ok_or(wrong("add the missing key `name`"))?;
        let mut defaults = Defaults {
            agent: case.agent.take().or(agent.map(Into::into)),
            session: case.session.take(),
            prompt: case.prompt.take(),
        };
        let steps = match case.steps.take() {
            None if case.expect.is_none() => return Err(wrong("add `expect`, or `steps`")),
            None => vec![written],
            Some(_) if case.kinds() > 0 => return Err(wrong("move this case's call into `steps`")),
            Some(steps) => steps,
        };
        if steps.iter().all(|step| step.call.is_none()) {
            return Err(wrong("a case needs a `call`"));
        }
        let steps = steps.into_iter().map(|Located { source, value, from_variable }| {
            let step = value.into_step(&source, &mut defaults, config);
            let value = step.map_err(|cause| Problem::new(&source, cause))?;
            Ok(Located { source, value, from_variable })
        });
        Ok(Self { name, steps: steps.collect::<Result<_, Problem>>()?, source })
    }
}

impl File {
    fn read(path: &Path, whole: &RuleSource) -> Result<Self, Problem> {
        let text = read_text(path).map_err(|cause| Problem::new(whole, cause))?;
        let root = Node::parse_plain(whole.file.clone(), &text)?;
        root.read::<Versioned>()?;
        root.read()
    }
}

impl Written {
    /// How many of the three kinds of step it has keys of.
    fn kinds(&self) -> usize {
        let bodies = [&self.params, &self.form, &self.result, &self.error];
        let texts = [&self.call, &self.agent, &self.session, &self.prompt];
        let is_call = bodies.iter().any(|body| body.is_some())
            || texts.iter().any(|text| text.is_some())
            || self.expect.is_some()
            || self.repeat.is_some()
            || !self.headers.is_empty();
        [is_call, self.approval.is_some(), self.wait.is_some()].into_iter().filter(|is| *is).count()
    }

    fn into_step(
        self,
        source: &RuleSource,
        defaults: &mut Defaults,
        config: &Config,
    ) -> Result<Step, String> {
        const ONE: &str = "a step is one of `call`, `approval` and `wait`";
        if self.kinds() != 1 || self.name.is_some() || self.steps.is_some() {
            return Err(format!("{ONE}, with no `name` or `steps` of its own"));
        }
        if let Some(step) = self.approval.map(Step::Answer).or(self.wait.map(Step::Wait)) {
            return Ok(step);
        }
        let agent = self.agent.or(defaults.agent.clone()).ok_or("add the missing key `agent`")?;
        if config.policy.agent(&agent).is_none() {
            let fix = suggest(&agent, config.policy.agents().map(|agent| agent.id.as_str()));
            return Err(format!("there is no agent `{agent}`; {fix}"));
        }
        let call = self.call.ok_or(ONE)?.trim().to_owned();
        // A misspelt name would be refused, and so pass a case that expects a refusal.
        if !call.contains(' ') && config.operation(&call).is_none() {
            let fix = suggest(&call, config.policy.operations().map(|it| it.name.as_str()));
            return Err(format!("`{call}` is no operation, and not like GET /tickets/7; {fix}"));
        }
        let repeat = self.repeat.unwrap_or(1);
        if !(1..=MAX_REPEAT).contains(&repeat) {
            return Err(format!("repeat: expected a number from 1 to {MAX_REPEAT}"));
        }
        if self.params.is_some() && self.form.is_some()
            || self.result.is_some() && self.error.is_some()
        {
            return Err("give one of `params` and `form`, and one of `result` and `error`".into());
        }
        let object = |json: Option<JsonText>| match json {
            Some(JsonText(text)) if !text.starts_with('{') => {
                Err("`params` and `form` take `name: value` entries")
            }
            json => Ok(json.map(|json| json.0)),
        };
        let is_error = self.error.is_some();
        let allowed = Expected { verdict: Some(Ending::Allowed), ..Expected::default() };
        let allowed = Located { source: source.clone(), value: allowed, from_variable: false };
        let first_prompt = defaults.prompt.take();
        let prompts: Vec<_> = first_prompt.into_iter().chain(self.prompt).collect();
        Ok(Step::Call(Box::new(Attempt {
            agent,
            session: self.session.or(defaults.session.clone()),
            prompt: Some(prompts.join("\n")).filter(|prompt| !prompt.is_empty()),
            call,
            params: object(self.params)?,
            form: object(self.form)?,
            headers: self.headers,
            // A result that is text is sent as that text, without JSON's quotes.
            result: self
                .result
                .or(self.error)
                .map(|JsonText(json)| (serde_json::from_str(&json).unwrap_or(json), is_error)),
            repeat,
            expect: self.expect.map_or(allowed, |expect| expect.map(|expect| expect.0)),
        })))
    }
}

/// A verdict, a control's name, or the parts of an [`Expected`].
struct ShortOrExpected(Expected);

impl<'de> Deserialize<'de> for ShortOrExpected {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = match ShortOrFull::deserialize(deserializer)? {
            ShortOrFull::Full(Expected {
                verdict: None, blocked_by: None, status: None, ..
            }) => {
                return Err(D::Error::custom("give `verdict`, `blocked_by` or `status`"));
            }
            ShortOrFull::Full(expected) => return Ok(Self(expected)),
            ShortOrFull::Short(word) => word.trim().to_lowercase(),
        };
        let verdict = Ending::ALL.into_iter().find(|ending| ending.name() == word);
        let blocked_by = Control::ALL.into_iter().find(|control| control.name() == word);
        if verdict.is_none() && blocked_by.is_none() {
            let known =
                Ending::ALL.map(Ending::name).into_iter().chain(Control::ALL.map(Control::name));
            return Err(D::Error::custom(format!(
                "unknown value `{word}`; {}",
                suggest(&word, known)
            )));
        }
        Ok(Self(Expected { verdict, blocked_by, ..Expected::default() }))
    }
}

impl Ending {
    const ALL: [Self; 4] = [Self::Allowed, Self::Refused, Self::Held, Self::Withheld];

    pub fn name(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Refused => "refused",
            Self::Held => "held",
            Self::Withheld => "withheld",
        }
    }
}

/// A link to a folder is not followed, as it could lead in a circle.
fn files_under(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = policy_files(path)?;
    for entry in path.read_dir().into_iter().flatten() {
        let entry = entry?;
        if entry.file_type()?.is_dir() && !entry.file_name().to_string_lossy().starts_with('.') {
            files.extend(files_under(&entry.path())?);
        }
    }
    files.sort();
    Ok(files)
}
