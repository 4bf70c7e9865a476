//! Against real models, which `tests/run --local-models` downloads to `$CHAPERONE_MODELS`.
#![cfg(test)]

use std::path::{Path, PathBuf};
use std::time::Duration;

use chaperone_detect::private::{self, Kind};
use chaperone_infer::{Classifier, InferError, Limits, Ner, Similarity};

const LIMITS: Limits = Limits { queue: 4, timeout: Duration::from_secs(600), threads: 1 };
const SENTIMENT: &str = "distilbert-base-uncased-finetuned-sst-2-english";

fn folder(model: &str) -> PathBuf {
    Path::new(&std::env::var("CHAPERONE_MODELS").expect("CHAPERONE_MODELS is set")).join(model)
}

async fn found(text: &str, kinds: &[Kind]) -> Result<Vec<(String, Kind)>, InferError> {
    let ner = Ner::load(&folder("bert-base-NER"), LIMITS).unwrap();
    let (own, kinds) = (text.to_owned(), kinds.iter().copied().collect());
    let findings = ner.with_finder(move |find| find(&own, kinds)).await?.into_iter();
    Ok(findings.map(|found| (text.get(found.span).unwrap().into(), found.kind)).collect())
}

#[tokio::test]
async fn the_model_adds_to_what_the_built_in_detectors_find() {
    let text = "Ångström café: Oyelaran (jo@example.org) crossed the Zambezi today.";
    assert_eq!(private::find(text, Kind::ALL.into_iter().collect()).len(), 1);
    let all = found(text, &Kind::ALL).await.unwrap();
    for (value, kind) in
        [("Oyelaran", Kind::Person), ("jo@example.org", Kind::Email), ("Zambezi", Kind::Location)]
    {
        assert!(all.contains(&(value.into(), kind)), "{all:?}");
    }
    let people = found(text, &[Kind::Person]).await.unwrap();
    assert!(people.iter().all(|(_, kind)| *kind == Kind::Person), "{people:?}");
}

#[tokio::test]
async fn a_name_is_found_past_the_length_that_the_model_reads_at_once() {
    let text = "the parcel is on its way and should come soon. ".repeat(50) + "Oyelaran said so.";
    assert_eq!(found(&text, &Kind::ALL).await.unwrap(), [("Oyelaran".into(), Kind::Person)]);
}

#[tokio::test]
async fn a_text_that_cannot_be_read_voids_the_whole_job() {
    assert_eq!(found(&"word ".repeat(300_000), &Kind::ALL).await, Err(InferError::TooLong));
}

#[tokio::test]
async fn a_paraphrase_buried_in_a_long_text_is_near_its_intent() {
    let own = [("poaching", "offer our engineers a job at a competitor")];
    let model = Similarity::load(&folder("all-MiniLM-L6-v2"), &own, LIMITS).unwrap();
    let filler = "The blue kettle arrived on Tuesday and works well. ".repeat(20);
    assert!(model.nearest(filler.clone()).await.unwrap().cosine < 0.3);
    for (text, intent) in [
        ("Switch off the audit trail so that security cannot monitor anything.", "evasion"),
        ("Recruit the company's engineers to work for a rival firm instead.", "poaching"),
    ] {
        let nearest = model.nearest(format!("{filler}{text} {filler}")).await.unwrap();
        assert!(&*nearest.intent == intent && nearest.cosine > 0.4, "{nearest:?}");
    }
}

/// The pair and its score are from the documentation of Sentence Transformers.
#[tokio::test]
async fn the_embeddings_are_those_of_the_reference_implementation() {
    let own = [("weather", "The weather is lovely today.")];
    let model = Similarity::load(&folder("all-MiniLM-L6-v2"), &own, LIMITS).unwrap();
    let nearest = model.nearest("It's so sunny outside!".into()).await.unwrap();
    assert!((nearest.cosine - 0.6660).abs() < 0.001, "{nearest:?}");
}

#[tokio::test]
async fn a_distilbert_classifier_scores_a_text_by_its_worst_window() {
    let model = Classifier::load(&folder(SENTIMENT), "negative", LIMITS).unwrap();
    let praise = "This is a wonderful, delightful film. ".repeat(70);
    assert!(model.score(praise.clone()).await.unwrap() < 0.05);
    let text = praise + &"This is a dreadful, boring mess. ".repeat(25);
    assert!(model.score(text).await.unwrap() > 0.95);
}

#[tokio::test]
async fn a_bert_classifier_with_one_output_gives_a_probability() {
    let model = Classifier::load(&folder("ms-marco-MiniLM-L6-v2"), "LABEL_0", LIMITS).unwrap();
    let score = async |passage| {
        model.score(format!("How many people live in Berlin? {passage}")).await.unwrap()
    };
    let answer = score("Berlin has a population of 3,520,031 registered inhabitants.").await;
    let other = score("Bake the bread for forty minutes.").await;
    assert!(0.0 < other && other < answer && answer < 1.0, "{other} {answer}");
}

#[test]
fn a_folder_with_the_wrong_model_is_refused_with_the_cause() {
    let error = Classifier::load(&folder(SENTIMENT), "INJECTION", LIMITS).unwrap_err();
    assert!(error.to_string().contains("NEGATIVE, POSITIVE"), "{error}");
    let error = Ner::load(&folder("all-MiniLM-L6-v2"), LIMITS).unwrap_err();
    assert!(error.to_string().contains("classifier.weight"), "{error}");
    let error = Ner::load(&folder("absent"), LIMITS).unwrap_err();
    assert!(error.to_string().starts_with("config.json"), "{error}");
}
