//! How a call's risk is scored, and what follows from the score.

use chaperone_call::{Anomaly, Signal};
use serde::de::Error;
use serde::de::value::StrDeserializer;
use serde::{Deserialize, Deserializer};

use crate::problem::suggest;
use crate::yaml::ShortOrFull;
use crate::{
    Condition, Glob, Located, Names, OneOrMany, Problems, Protocol, Rate, Settings, Size, Span,
};

/// The `risk` section of the policy, or an agent's own, which takes its place.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, remote = "Self")]
pub struct Risk {
    pub mode: RiskMode,
    weights: Weights,
    /// In rising order. A score below the first is allowed.
    #[serde(deserialize_with = "bands")]
    bands: Vec<Band>,
    /// The operator's own, on top of the built-in ones.
    pub rules: Vec<RiskRule>,
    pub anomalies: AnomalyRules,
    pub judge: Option<Located<Judge>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RiskMode {
    /// Scores, records and alerts, and never refuses.
    Record,
    Enforce,
    Off,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Weights {
    rules: Fraction,
    behaviour: Fraction,
    similarity: Fraction,
    judge: Fraction,
}

/// A number from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Fraction(pub f64);

/// The scores from `from` up to the next band.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Band {
    pub from: Fraction,
    pub action: BandAction,
    #[serde(default)]
    pub alert: bool,
    rate: Option<Rate>,
    duration: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BandAction {
    Monitor,
    Throttle,
    Approval,
    Refuse,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RiskRule {
    pub operation: OneOrMany<Glob>,
    #[serde(default, deserialize_with = "condition")]
    pub when: Option<(Condition, Names)>,
    /// To the value of the `rules` signal.
    pub add: Fraction,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AnomalyRules {
    #[serde(deserialize_with = "sigma")]
    pub sigma: f64,
    /// How many samples a rule learns from before it reports anything.
    #[serde(deserialize_with = "warm_up")]
    pub warm_up: u64,
    pub ignore: OneOrMany<Anomaly>,
    /// When enforced, these refuse a call whatever its score.
    pub refuse: OneOrMany<Anomaly>,
}

/// A model that is asked how risky a call is.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Judge {
    pub upstream: String,
    pub model: String,
    /// After the upstream's URL.
    pub path: Option<String>,
    /// `None` is every call that acts.
    pub operations: Option<OneOrMany<Glob>>,
    #[serde(default = "judge_timeout")]
    pub timeout: Span,
    /// For each agent. The judge is asked before the agent's own rates are, and it costs money.
    #[serde(default = "judge_rate")]
    pub rate: Rate,
    #[serde(default = "judge_max_params")]
    pub max_params: Size,
}

impl Risk {
    pub fn weight(&self, signal: Signal) -> f32 {
        let weight = match signal {
            Signal::Rules => self.weights.rules,
            Signal::Behaviour => self.weights.behaviour,
            Signal::Similarity => self.weights.similarity,
            Signal::Judge => self.weights.judge,
        };
        weight.0 as f32
    }

    pub fn band(&self, score: f64) -> Option<&Band> {
        self.bands.iter().rfind(|band| band.from.0 <= score)
    }

    pub(crate) fn link(&self, settings: &Settings, problems: &mut Problems) {
        let Some(judge) = &self.judge else { return };
        let name = &judge.upstream;
        let cause = match settings.upstream(name) {
            None => {
                let fix = suggest(name, settings.upstreams().map(|other| other.name.as_str()));
                format!("there is no upstream `{name}`; {fix}")
            }
            Some(upstream) if upstream.protocol != Protocol::OpenAi => {
                format!("`{name}` must have protocol: openai")
            }
            Some(upstream) if upstream.tls.server_name.is_some() => {
                format!("`{name}` sets tls.server_name; put that name in its `url` instead")
            }
            Some(_) if judge.path.as_ref().is_some_and(|path| !path.starts_with('/')) => {
                "`path` starts with a slash, as in /v1/chat/completions".into()
            }
            Some(_) => return,
        };
        problems.add(&judge.source, format!("judge: {cause}"));
    }
}

impl Band {
    /// The rate that the agent is held to once a call falls in this band, and for how long.
    pub fn throttle(&self) -> Option<(Rate, Span)> {
        Some((self.rate?, self.duration.unwrap_or(Span::seconds(300))))
    }
}

impl Default for Risk {
    fn default() -> Self {
        let band = |from, action, alert| Band {
            from: Fraction(from),
            action,
            alert,
            rate: None,
            duration: None,
        };
        Self {
            mode: RiskMode::Record,
            weights: Weights::default(),
            bands: vec![
                band(0.3, BandAction::Monitor, false),
                band(0.5, BandAction::Refuse, false),
                band(0.7, BandAction::Refuse, true),
            ],
            rules: Vec::new(),
            anomalies: AnomalyRules::default(),
            judge: None,
        }
    }
}

impl Default for Weights {
    fn default() -> Self {
        let [rules, behaviour, similarity, judge] = [0.4, 0.3, 0.2, 0.3].map(Fraction);
        Self { rules, behaviour, similarity, judge }
    }
}

impl Default for AnomalyRules {
    fn default() -> Self {
        Self { sigma: 3.0, warm_up: 30, ignore: OneOrMany::default(), refuse: OneOrMany::default() }
    }
}

fn judge_timeout() -> Span {
    Span::seconds(5)
}

fn judge_rate() -> Rate {
    Rate { limit: 600, window: Span::seconds(60) }
}

fn judge_max_params() -> Size {
    Size(64 << 10)
}

/// The mode alone, or the whole section.
impl<'de> Deserialize<'de> for Risk {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(transparent)]
        struct Full(#[serde(with = "Risk")] Risk);
        match ShortOrFull::deserialize(deserializer)? {
            ShortOrFull::Full(Full(risk)) => Ok(risk),
            ShortOrFull::Short(word) => RiskMode::deserialize(StrDeserializer::new(&word))
                .map(|mode| Self { mode, ..Self::default() }),
        }
    }
}

impl<'de> Deserialize<'de> for Fraction {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number(deserializer, 0.0, 1.0).map(Self)
    }
}

fn sigma<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    number(deserializer, 1.0, 10.0)
}

fn warm_up<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let samples = Some(u64::deserialize(deserializer)?).filter(|samples| *samples >= 2);
    samples.ok_or_else(|| D::Error::custom("a baseline needs at least 2 samples"))
}

fn number<'de, D: Deserializer<'de>>(text: D, least: f64, most: f64) -> Result<f64, D::Error> {
    let number = String::deserialize(text)?.trim().parse().ok();
    number
        .filter(|number| (least..=most).contains(number))
        .ok_or_else(|| D::Error::custom(format!("expected a number from {least} to {most}")))
}

fn bands<'de, D: Deserializer<'de>>(list: D) -> Result<Vec<Band>, D::Error> {
    let bands = Vec::<Band>::deserialize(list)?;
    if !bands.is_sorted_by(|lower, higher| lower.from < higher.from) {
        return Err(D::Error::custom("list the bands in rising order of `from`"));
    }
    let fits = |band: &Band| match band.action {
        BandAction::Throttle => band.rate.is_some(),
        _ => band.rate.is_none() && band.duration.is_none(),
    };
    if !bands.iter().all(fits) {
        return Err(D::Error::custom(
            "`throttle` needs a `rate`, and no other action takes `rate` or `duration`",
        ));
    }
    Ok(bands)
}

fn condition<'de, D: Deserializer<'de>>(text: D) -> Result<Option<(Condition, Names)>, D::Error> {
    let (condition, mut names) = (Condition::deserialize(text)?, Names::default());
    condition.add_names(&mut names);
    Ok(Some((condition, names)))
}
