use super::*;

const DAY: Duration = Duration::from_secs(86_400);

#[test]
fn a_steady_rate_shows_at_every_range_after_more_than_a_day() {
    let (mut series, end) = (Series::default(), 1_000_000_037);
    let sample =
        Sample { allowed: 3, blocked: [("budget".into(), 1)].into(), beat: Beat::default() };
    (end - 90_000..=end).for_each(|second| series.add(Timestamp(second * 1000), &sample));
    for range in [0, 60, 300, 900, 901, 3600, 86_400, u64::MAX] {
        let overview = series.overview(Duration::from_secs(range), 2 * DAY, Timestamp(end * 1000));
        assert_eq!(overview.points.len() as u64, POINTS, "{range}");
        for point in overview.points.iter().chain([&overview.total]) {
            assert_eq!((point.calls_per_second, point.block_rate), (4.0, Some(25.0)), "{range}");
        }
    }
}

#[test]
fn there_is_no_point_for_the_time_before_the_process_began() {
    let uptime = Duration::from_secs(9);
    let overview = Series::default().overview(DAY / 288, uptime, Timestamp(1_000_000_004_000));
    assert_eq!(overview.points.len(), 3);
    assert_eq!(overview.total.block_rate, None);
}
