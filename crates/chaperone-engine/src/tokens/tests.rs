use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use chaperone_audit::Audit;
use chaperone_call::Clock;
use chaperone_policy::Config;
use chaperone_store::Store;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::fetched::{Dated, FetchError, Fetched};
use crate::{Arrival, Caller, Operator, Presented};

const POLICY: &str = "
operations: {api.read: {match: GET /notes}}
agents: {bot: {allow: [api.read]}}
";

struct Node {
    engine: Arc<Engine>,
    operator: Operator,
    _folder: tempfile::TempDir,
}

impl Node {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        let settings = "{policies: policy.yaml, upstreams: {api: {url: 'http://api.example'}}}";
        std::fs::write(at("proxy.yaml"), settings).unwrap();
        std::fs::write(at("policy.yaml"), POLICY).unwrap();
        let config = Arc::new(Config::load(&at("proxy.yaml")).unwrap());
        let clock = Clock::manual(Timestamp(1_800_000_000_000));
        let store = Store::embedded(&at("store"), clock.clone()).unwrap();
        let audit = Audit::open(&at("audit"), false).unwrap();
        let engine = Engine::new(config, store, audit, clock);
        Self { engine, operator: Operator::named("test"), _folder: folder }
    }

    fn wait(&self, seconds: u64) {
        self.engine.clock.advance(Duration::from_secs(seconds));
    }

    async fn sign_in(&self, key: &str, session: Option<&str>) -> Result<Caller, String> {
        let arrival = Arrival::new(self.engine.config(), None, [127, 0, 0, 1].into());
        let presented = Presented { key: Some(key), session, ..Presented::default() };
        self.engine.sign_in(&arrival, presented).await.map_err(|verdict| verdict.reason().into())
    }

    async fn key(&self, seconds: u64) -> String {
        let lifetime = Some(Duration::from_secs(seconds));
        self.engine.issue_key(&self.operator, "bot", lifetime).await.unwrap().key
    }

    async fn token(&self, key: &str, session: Option<&str>) -> String {
        let caller = self.sign_in(key, session).await.unwrap();
        self.engine.issue_access(&caller, "api.read", None, None).await.unwrap().token
    }

    async fn refusal(&self, token: &str) -> Option<String> {
        self.sign_in(token, None).await.err()
    }
}

#[tokio::test]
async fn a_token_lasts_five_minutes() {
    let node = Node::new();
    let token = node.token(&node.key(3600).await, None).await;
    node.wait(299);
    assert_eq!(node.refusal(&token).await, None);
    node.wait(1);
    assert_eq!(node.refusal(&token).await.unwrap(), "the token has expired");
}

#[tokio::test]
async fn a_token_is_refused_before_its_time() {
    let node = Node::new();
    let token = node.token(&node.key(3600).await, None).await;
    let mut claims: Access = jsonwebtoken::dangerous::insecure_decode_claims(&token).unwrap();
    claims.registered.nbf += 60;
    let early = node.engine.signer().await.unwrap().sign(TokenKind::Access, &claims).unwrap();
    assert_eq!(node.refusal(&early).await.unwrap(), "the token is not valid yet");
    node.wait(60);
    assert_eq!(node.refusal(&early).await, None);
}

#[tokio::test]
async fn a_token_ends_when_its_key_or_its_session_token_expires() {
    let node = Node::new();
    let request = SessionRequest {
        agent_id: "bot".into(),
        session: None,
        user: None,
        lifetime: Some(Duration::from_secs(30)),
    };
    let session = node.engine.issue_session(&node.operator, request).await.unwrap().token;
    let key = node.key(60).await;
    let (plain, signed) = (node.token(&key, None).await, node.token(&key, Some(&session)).await);
    node.wait(30);
    assert_eq!(
        node.sign_in(&key, Some(&session)).await.err().unwrap(),
        "the session token has expired"
    );
    assert!(node.refusal(&signed).await.unwrap().contains("a session token that is no longer"));
    assert_eq!(node.refusal(&plain).await, None);
    node.wait(30);
    assert!(node.refusal(&plain).await.unwrap().contains("a key that is no longer valid"));
}

#[tokio::test]
async fn an_old_signing_key_is_published_and_accepted_until_its_grace_ends() {
    let node = Node::new();
    let key = node.key(3600).await;
    let old = node.token(&key, None).await;
    node.engine.rotate_signing_key(&node.operator, Some(Duration::from_secs(60))).await.unwrap();
    let new = node.token(&key, None).await;
    let published = async || node.engine.key_set().await.unwrap()["keys"].as_array().unwrap().len();
    assert_eq!((published().await, node.refusal(&old).await), (2, None));
    node.wait(60);
    assert_eq!((published().await, node.refusal(&new).await), (1, None));
    assert_eq!(node.refusal(&old).await.unwrap(), "the token is not valid");
}

#[tokio::test]
async fn a_fetched_value_is_renewed_in_the_background_and_never_used_past_its_expiry() {
    let (node, held, fetches) = (Node::new(), Fetched::default(), Arc::new(AtomicU64::new(0)));
    let get = async |is_up: bool| {
        let (fetches, now) = (fetches.clone(), node.engine.clock.now());
        let fetch = async move {
            let value = fetches.fetch_add(1, Ordering::SeqCst);
            let [renew_at, expires_at] = [10, 20].map(|s| now.plus(Duration::from_secs(s)));
            is_up.then_some(Dated { value, renew_at, expires_at }).ok_or(FetchError::Status(500))
        };
        let got = held.get(&node.engine, |_| true, || fetch).await.map(|dated| dated.value);
        tokio::task::yield_now().await;
        got
    };
    assert_eq!(tokio::join!(get(true), get(true)), (Ok(0), Ok(0)));
    node.wait(10);
    assert_eq!((get(true).await, get(true).await), (Ok(0), Ok(1)));
    node.wait(19);
    assert_eq!(get(false).await, Ok(1));
    node.wait(1);
    assert_eq!(get(false).await, Err(FetchError::Status(500)));
    assert_eq!(get(true).await, Err(FetchError::Status(500)), "a failure is followed by a pause");
    node.wait(1);
    assert_eq!(get(true).await, Ok(4));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 8, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_token_with_any_character_changed_is_refused(
        places in prop::collection::vec(any::<prop::sample::Index>(), 30),
    ) {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let node = Node::new();
            let token = node.token(&node.key(3600).await, None).await;
            for place in places {
                let (mut changed, at) = (token.clone().into_bytes(), place.index(token.len()));
                changed[at] = if changed[at] == b'A' { b'Q' } else { b'A' };
                assert!(node.refusal(str::from_utf8(&changed).unwrap()).await.is_some(), "at {at}");
            }
        });
    }
}
