use super::*;

const START: Timestamp = Timestamp(1_000);

fn signed_in(sign_ins: &SignIns, parent: u8) -> KeyHash {
    let (code, _) = sign_ins.new_code("ada".into(), [parent; 32], START);
    key_hash(&sign_ins.exchange(&code, START).unwrap().0)
}

#[test]
fn a_code_and_a_sign_in_each_expire() {
    let sign_ins = SignIns::default();
    let (code, expires_at) = sign_ins.new_code("ada".into(), [1; 32], START);
    assert!(sign_ins.exchange(&code, expires_at).is_none());
    let token = signed_in(&sign_ins, 1);
    assert!(sign_ins.find(&token, START.plus(TOKEN_LIFETIME / 2)).is_some());
    assert!(sign_ins.find(&token, START.plus(TOKEN_LIFETIME)).is_none());
}

#[test]
fn too_many_sign_ins_end_only_that_operators_oldest() {
    let sign_ins = SignIns::default();
    let other = signed_in(&sign_ins, 2);
    let own: Vec<_> = (0..=MAX_EACH).map(|_| signed_in(&sign_ins, 1)).collect();
    let is_live = |token| sign_ins.find(token, START).is_some();
    assert_eq!([&other, &own[0], &own[1]].map(is_live), [true, false, true]);
}
