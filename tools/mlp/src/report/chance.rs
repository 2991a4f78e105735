//! How often a classifier that knows nothing does well on a test set.

/// A bound on the chance that predictions which do not depend on the labels get so many rows `right`, where the
/// classes have these `counts` of rows.
pub fn of_guessing(right: usize, counts: &[usize]) -> f64 {
    let mut counts = counts.to_vec();
    counts.sort_unstable_by(|a, b| b.cmp(a));
    let (rows, most) = (counts.iter().sum::<usize>(), counts[0]);
    if right <= most {
        return 1.0;
    }
    // Each guess of a rarer class is a step of a random walk, which seldom ever gets so far ahead. This is the
    // better bound where one class has most rows. For two classes, the reflection principle gives it exactly.
    let lead = right - most;
    let ever_ahead = match counts[..] {
        [_, rare] => (0..lead)
            .map(|step| rare.saturating_sub(step) as f64 / (most + 1 + step) as f64)
            .product(),
        _ => (counts[1] as f64 / most as f64).powf(lead as f64),
    };
    ever_ahead.min(binomial_tail(right, rows, most as f64 / rows as f64))
}

/// The chance of at least so many `successes` in so many `trials`, which is more than are expected.
fn binomial_tail(successes: usize, trials: usize, chance: f64) -> f64 {
    let ways: f64 = (0..successes)
        .map(|i| ((trials - i) as f64 / (i + 1) as f64).ln())
        .sum();
    let mut term =
        (ways + successes as f64 * chance.ln() + (trials - successes) as f64 * (1.0 - chance).ln())
            .exp();
    let mut sum = 0.0;
    for count in successes..=trials {
        sum += term;
        term *= (trials - count) as f64 / (count + 1) as f64 * chance / (1.0 - chance);
    }
    sum
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    #[case(8, &[4, 4], 1.0 / 256.0)]
    #[case(8, &[5, 5], 56.0 / 1024.0)]
    #[case(3, &[1, 1, 1], 1.0 / 27.0)]
    // C(72, 2) / C(72, 4), and C(18, 2) / C(18, 6)
    #[case(70, &[4, 68], 2556.0 / 1_028_790.0)]
    #[case(16, &[12, 6], 153.0 / 18_564.0)]
    #[case(70, &[4, 68, 4], 1.0 / 289.0)]
    #[case(68, &[4, 68], 1.0)]
    #[case(5, &[5, 0], 1.0)]
    fn it_has_its_closed_form(
        #[case] right: usize,
        #[case] counts: &[usize],
        #[case] expected: f64,
    ) {
        assert!((super::of_guessing(right, counts) / expected - 1.0).abs() < 1e-12);
    }
}
