//! The answer to one scrape, in the OpenMetrics text format.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::histogram::Histogram;

#[derive(Debug, Default)]
pub struct Page(Vec<Family>);

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// Its name gets `_total`.
    Counter,
    Gauge,
}

#[derive(Debug)]
struct Family {
    name: &'static str,
    help: &'static str,
    kind: MetricType,
    series: Vec<(Labels, Value)>,
}

type Labels = Vec<(&'static str, String)>;

#[derive(Debug)]
enum Value {
    Counter(f64),
    Gauge(f64),
    Histogram(Box<Histogram>),
}

impl Page {
    pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

    /// A metric without labels. One whose value is not known is left out.
    pub fn one(&mut self, kind: Kind, name: &'static str, help: &'static str, value: Option<f64>) {
        self.many(kind, name, help, [], value.map(|value| ([""; 0], value)));
    }

    pub fn many<const N: usize, L: Into<String>>(
        &mut self,
        kind: Kind,
        name: &'static str,
        help: &'static str,
        labels: [&'static str; N],
        series: impl IntoIterator<Item = ([L; N], f64)>,
    ) {
        let (kind, wrap): (_, fn(f64) -> Value) = match kind {
            Kind::Counter => (MetricType::Counter, Value::Counter),
            Kind::Gauge => (MetricType::Gauge, Value::Gauge),
        };
        let series = series.into_iter().map(|(values, value)| {
            (labels.into_iter().zip(values.map(Into::into)).collect(), wrap(value))
        });
        self.add(Family { name, help, kind, series: series.collect() });
    }

    /// A counter with one label.
    pub fn counts<L: Into<String>>(
        &mut self,
        name: &'static str,
        help: &'static str,
        label: &'static str,
        counts: impl IntoIterator<Item = (L, u64)>,
    ) {
        let series = counts.into_iter().map(|(value, count)| ([value], count as f64));
        self.many(Kind::Counter, name, help, [label], series);
    }

    pub(crate) fn histograms<'a>(
        &mut self,
        name: &'static str,
        help: &'static str,
        label: &'static str,
        series: impl Iterator<Item = (&'a str, Histogram)>,
    ) {
        let series = series
            .map(|(value, times)| (vec![(label, value.into())], Value::Histogram(times.into())));
        self.add(Family { name, help, kind: MetricType::Histogram, series: series.collect() });
    }

    fn add(&mut self, mut family: Family) {
        family.series.sort_by(|a, b| a.0.cmp(&b.0));
        self.0.push(family);
    }

    pub fn into_text(self) -> Result<String, fmt::Error> {
        let (mut registry, mut out) = (Registry::default(), String::new());
        registry.register_collector(Box::new(self));
        text::encode(&mut out, &registry)?;
        Ok(out)
    }
}

impl Collector for Page {
    fn encode(&self, mut page: DescriptorEncoder) -> fmt::Result {
        for Family { name, help, kind, series } in &self.0 {
            let mut family = page.encode_descriptor(name, help, None, *kind)?;
            for (labels, value) in series {
                match labels.is_empty() {
                    true => value.encode(&mut family)?,
                    false => value.encode(&mut family.encode_family(labels)?)?,
                }
            }
        }
        Ok(())
    }
}

impl Value {
    fn encode(&self, series: &mut MetricEncoder) -> fmt::Result {
        match self {
            Self::Counter(value) => series.encode_counter::<NoLabelSet, _, f64>(value, None),
            Self::Gauge(value) => series.encode_gauge(value),
            Self::Histogram(times) => {
                let sum = times.sum.as_secs_f64();
                series.encode_histogram::<NoLabelSet>(sum, times.count(), &times.buckets(), None)
            }
        }
    }
}
