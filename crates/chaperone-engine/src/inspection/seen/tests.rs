use super::*;

#[test]
fn a_text_in_use_outlives_any_number_of_others() {
    let (seen, key) = (Seen::default(), |number: usize| (number as u128).to_le_bytes());
    seen.set(key(0), Some("override"));
    for number in 1..3 * MAX_TEXTS {
        seen.set(key(number), None);
        if number % 1000 == 0 {
            assert_eq!(seen.get(key(0)), Some(Some("override".into())));
        }
    }
    assert_eq!(seen.get(key(1)), None);
    assert!(seen.0.lock().iter().all(|generation| generation.len() <= MAX_TEXTS));
}
