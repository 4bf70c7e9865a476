//! Requests to models, and their answers.

use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Waker};

use chaperone_call::{Refusal, json};
use chaperone_detect::private::{Kind, Kinds};
use chaperone_detect::redact::{Placeholders, Redactor};
use chaperone_policy::Config;
use chaperone_protocol::model::{
    AnswerError, Api, Framing, Judge, Meter, Proposal, Provider, Request, Reservation, Route,
    Rules, Stream, Terms, read_answer,
};
use chaperone_protocol::splice::Splice;
use chaperone_protocol::sse;

use crate::input::{file, pieces, split};

const ADDRESS: &str = "jo@example.com";

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    file("policy.yaml", "agents: {bot: {allow: [ai.chat], budget: {usd: 5/1d}}}");
    let upstream = "{url: 'http://ai.test', protocol: openai, prices: {m: {input: 1, output: 2}}}";
    let text = format!("policies: policy.yaml\nupstreams: {{ai: {upstream}}}");
    Config::load(&file("proxy.yaml", text)).unwrap()
});

fn addresses() -> Kinds {
    [Kind::Email].into_iter().collect()
}

/// A path, then a body. Each edit leaves a request that is read as the edit meant it.
pub fn request(text: &str) {
    let [target, body] = split(text, "\n");
    let [path, query] = split(target, "?");
    let providers = [Provider::OpenAi, Provider::Anthropic, Provider::Gemini].into_iter();
    for route in providers.filter_map(|provider| Route::find(provider, "POST", path)) {
        let Ok(request) = Request::read(&route, query, body.as_bytes()) else { continue };
        _ = request.check_escapes(Terms { has_budget: true, checks_functions: true });
        _ = (request.params(), request.said());

        let mut texts = request.texts();
        texts.iter_mut().for_each(|text| Redactor::built_in(addresses()).redact(text));
        if let Ok(Some(edited)) = request.rewritten(&texts, Some("Be \"kind\".")) {
            assert!(serde_json::from_slice::<serde::de::IgnoredAny>(&edited).is_ok());
        }
        if let Ok(Some(edited)) = request.rewritten(&[], Some("Be kind.")) {
            let said = format!("{:?}", Request::read(&route, query, &edited).unwrap().said());
            assert!(said.contains("System(\"Be kind."), "{said}");
        }

        let (upstream, agent) = (CONFIG.settings.upstream("ai"), CONFIG.policy.agent("bot"));
        let reserve =
            |request: &Request<'_>| Reservation::new(request, upstream.unwrap(), agent.unwrap());
        let Ok(reservation) = reserve(&request) else { continue };
        assert!(reservation.used(&Meter::default()).tokens <= reservation.at_most().tokens);
        let mut splice = Splice::default();
        request.amend(&mut splice, reservation.added_output_limit, request.hides_usage());
        let amended = splice.apply(body.as_bytes());
        let amended = Request::read(&route, query, &amended).unwrap();
        assert!(!amended.hides_usage());
        assert_eq!(reserve(&amended).unwrap().added_output_limit, None);
    }
}

/// Refuses each call to `pay`, and each that cannot be read.
#[derive(Debug, Default, PartialEq)]
struct Court {
    allowed: Vec<Proposal>,
    refused: Vec<Proposal>,
}

impl Judge for &mut Court {
    async fn judge(&mut self, proposal: Proposal) -> Result<(), Refusal> {
        if proposal.name == "pay" || proposal.arguments.is_err() {
            self.refused.push(proposal);
            return Err(Refusal::malformed("no"));
        }
        self.allowed.push(proposal);
        Ok(())
    }
}

#[derive(Debug, PartialEq)]
struct Relayed {
    /// The body, or the data of each event.
    read: Vec<String>,
    court: Court,
    end: Result<(), AnswerError>,
}

/// The first byte picks an API and what is masked. What reaches the agent does not depend on the
/// split, is JSON still, and holds no call but those that were allowed.
pub fn answer(bytes: &[u8]) {
    let Some((&choice, body)) = bytes.split_first() else { return };
    let apis = [Api::ChatCompletions, Api::Responses, Api::Messages, Api::GenerateContent];
    let (api, masks) = (apis[usize::from(choice % 4)], choice & 4 != 0);
    // Only Gemini has the array.
    let form = body.first().copied().filter(|first| *first != b'[' || api == Api::GenerateContent);
    let (out, first) = relay(api, form, masks, vec![body]);
    if form != Some(b'{') {
        assert_eq!(relay(api, form, masks, pieces(body).collect()).1, first);
    }
    if first.end.is_ok() {
        for text in first.read.iter().filter(|text| text.trim_end() != "[DONE]") {
            assert!(serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok(), "{text}");
        }
    }
    let Court { allowed, refused } = relay(api, form, false, vec![&out[..]]).1.court;
    assert_eq!(refused, [], "{}", String::from_utf8_lossy(&out));
    assert!(allowed.iter().all(|call| first.court.allowed.contains(call)), "{allowed:?}");
}

fn relay(api: Api, form: Option<u8>, masks: bool, pieces: Vec<&[u8]>) -> (Vec<u8>, Relayed) {
    let (mut court, mut out) = (Court::default(), Vec::new());
    let mut redactor = Redactor::built_in(if masks { addresses() } else { Kinds::default() });
    redactor.placeholders = Some(Placeholders::default());
    redactor.prose(ADDRESS);
    let (mask, placeholders) = (redactor.kinds(), Arc::new(redactor.placeholders.unwrap()));
    let rules = Rules { judge: Some(&mut court), mask, placeholders, hides_usage: masks };
    let end = if form == Some(b'{') {
        let edited = now(read_answer(api, pieces[0], &mut Meter::default(), rules));
        edited.map(|edited| out = edited.unwrap_or_else(|| pieces[0].into()))
    } else {
        let framing = if form == Some(b'[') { Framing::JsonArray } else { Framing::Events };
        let mut stream = Stream::new(api, framing, 1 << 20, rules);
        let pushed = pieces.iter().try_for_each(|piece| now(stream.push(piece, &mut out)));
        pushed.and_then(|()| now(stream.finish(&mut out)))
    };
    let read = match form {
        Some(b'{' | b'[') => vec![String::from_utf8_lossy(&out).into_owned()],
        _ => data_of(&out),
    };
    (out, Relayed { read, court, end })
}

fn data_of(stream: &[u8]) -> Vec<String> {
    let mut reader = sse::Reader::new(usize::MAX);
    reader.push(stream);
    let events = std::iter::from_fn(|| reader.next_event().unwrap());
    let events = events.filter(|event| !event.data().is_empty() && !event.has_unknown_field());
    events.map(|event| event.data().to_owned()).collect()
}

/// The prose that an agent gets of a masked stream, when the model writes it in these pieces.
pub fn streamed_prose(pieces: &[&str], mask: Kinds) -> String {
    let rules =
        Rules { judge: None::<&mut Court>, mask, placeholders: Arc::default(), hides_usage: false };
    let mut stream = Stream::new(Api::ChatCompletions, Framing::Events, usize::MAX, rules);
    let chunk = |piece| serde_json::json!({"choices": [{"delta": {"content": piece}}]}).to_string();
    let mut out = Vec::new();
    for data in pieces.iter().map(chunk).chain(["[DONE]".into()]) {
        now(stream.push(format!("data: {data}\n\n").as_bytes(), &mut out)).unwrap();
    }
    let content = |data: &String| {
        let chunk = json::parse(data.as_bytes()).ok()?;
        Some(chunk.get("choices")?.items()[0].get("delta")?.get("content")?.as_str()?.to_owned())
    };
    data_of(&out).iter().filter_map(content).collect()
}

fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("nothing here waits"),
    }
}
