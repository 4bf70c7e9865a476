use super::*;

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn the_same_alert_about_the_same_agent_is_news_once_in_the_period() {
    let mut repeats = Repeats::default();
    let mut is_news = |name, agent, ms| repeats.is_news(name, Some(agent), Timestamp(ms), HOUR);
    assert!(is_news("injection", "bot", 0));
    assert!(is_news("injection", "other", 1) && is_news("probing", "bot", 1));
    assert!(!is_news("injection", "bot", 3_599_999));
    assert!(is_news("injection", "bot", 3_600_000));
}

#[test]
fn a_storm_over_many_agents_is_bounded_and_hides_no_other_alert() {
    let mut repeats = Repeats::default();
    let mut is_news =
        |name, n: usize| repeats.is_news(name, Some(&n.to_string()), Timestamp(0), HOUR);
    let news = (0..MAX_REMEMBERED + 50).filter(|agent| is_news("injection", *agent)).count();
    assert_eq!(news, MAX_REMEMBERED + 1);
    assert!(is_news("probing", 1));
}
