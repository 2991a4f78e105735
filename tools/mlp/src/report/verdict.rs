//! Says which method won, where the seeds agree on one.

use super::chance;
use super::spread::Spread;
use crate::methods::Method;
use crate::results::Outcome;

/// The share of tables of pure noise on which some method may be said to beat guessing.
const FALSE_ALARMS: f64 = 0.05;

/// A method none of whose runs diverged, with its final test accuracy in percent.
struct Standing<'a> {
    method: &'a Method,
    accuracy: Spread,
}

pub struct Verdict<'a> {
    /// The best first.
    standings: Vec<Standing<'a>>,
    methods: usize,
    seeds: usize,
    /// The accuracy of the commonest class, and what one test row adds, in percent.
    guessing: f64,
    one_row: f64,
    /// The test rows of each class.
    counts: Vec<usize>,
}

impl<'a> Verdict<'a> {
    /// `methods` has the runs of each, and `guessing` is a fraction.
    pub fn new(methods: &[&[Outcome<'a>]], guessing: f64, counts: Vec<usize>) -> Self {
        let standing = |runs: &&[Outcome<'a>]| {
            let finals = runs
                .iter()
                .map(|run| Some(100.0 * run.history.last()?.test_accuracy));
            Some(Standing {
                method: runs[0].method,
                accuracy: Spread::of(finals.collect::<Option<_>>()?)?,
            })
        };
        let mut standings = Vec::from_iter(methods.iter().filter_map(standing));
        standings.sort_by(|a, b| b.accuracy.mean.total_cmp(&a.accuracy.mean));
        Self {
            standings,
            methods: methods.len(),
            seeds: methods[0].len(),
            guessing: 100.0 * guessing,
            one_row: 100.0 / counts.iter().sum::<usize>() as f64,
            counts,
        }
    }

    pub fn leader(&self) -> Option<&'a Method> {
        Some(self.standings.first()?.method)
    }

    /// What the table says beside `method`.
    pub fn remark(&self, method: &Method) -> Option<&'static str> {
        let is_compared = self.methods > 1 && self.beats_guessing();
        match self.rivals()[..] {
            _ if !is_compared => None,
            [] if self.leader() == Some(method) && self.seeds > 1 => Some("winner"),
            _ if self.leader() == Some(method) => Some("leads"),
            ref rivals => rivals
                .iter()
                .any(|rival| rival.method == method)
                .then_some("too close to call"),
        }
    }

    pub fn sentence(&self) -> String {
        let Some(Standing { method, accuracy }) = self.standings.first() else {
            return "No method finished without diverging. Try a lower --lr.".to_owned();
        };
        let (name, mean, guessing) = (&method.name, accuracy.mean, self.guessing);
        let score = format!(
            "a final test accuracy of {mean:.2}%, where always guessing the commonest class gives {guessing:.2}%"
        );
        if !self.beats_guessing() {
            let rows = self.counts.iter().sum::<usize>();
            let why = match mean > guessing + self.one_row / 2.0 {
                true => format!(" On {rows} test rows, such a lead is often chance."),
                false => String::new(),
            };
            return format!("No method does better than guessing: {name} has {score}.{why}");
        }
        let lead = self.standings.get(1).map(|second| {
            format!(
                "{:.2} points over {}",
                mean - second.accuracy.mean,
                second.method.name
            )
        });
        let rivals =
            Vec::from_iter(self.rivals().iter().map(|rival| rival.method.name.as_str())).join("; ");
        match lead {
            None if self.methods == 1 => format!("{name} has {score}."),
            None => format!("{name} is the only method that never diverged. It has {score}."),
            Some(lead) if self.seeds == 1 => format!(
                "{name} leads with {score}. One seed cannot tell whether its lead of {lead} is chance; add --seed 0,1,2."
            ),
            Some(lead) if rivals.is_empty() => format!(
                "The winner is {name}, with {score}. Its lead of {lead} is more than the spread between seeds."
            ),
            Some(_) => format!(
                "There is no clear winner. {name} leads with {score}, but its lead is within the spread between seeds, or within one test row, for: {rivals}."
            ),
        }
    }

    /// The best of several methods has more chances, but not one for each, since all err on much the same rows.
    fn beats_guessing(&self) -> bool {
        self.standings.first().is_some_and(|first| {
            let right = (first.accuracy.mean / self.one_row + 1e-6) as usize;
            self.is_clear(first.accuracy.mean - self.guessing, 0.0)
                && chance::of_guessing(right, &self.counts) * (self.methods as f64).sqrt()
                    <= FALSE_ALARMS
        })
    }

    fn is_clear(&self, lead: f64, spread: f64) -> bool {
        lead > spread.max(1.001 * self.one_row)
    }

    /// Those that the leader is no further ahead of than the seeds of either are apart.
    fn rivals(&self) -> Vec<&Standing<'a>> {
        let Some((first, others)) = self.standings.split_first() else {
            return Vec::new();
        };
        let is_close = |other: &&Standing<'_>| {
            !self.is_clear(
                first.accuracy.mean - other.accuracy.mean,
                first.accuracy.width().max(other.accuracy.width()),
            )
        };
        others.iter().filter(is_close).collect()
    }
}

#[cfg(test)]
mod tests {
    use descent_optim::SgdConfig;
    use rstest::rstest;

    use super::*;
    use crate::results::{Epoch, History};

    /// On 1,000 test rows, half of them of one class. A NaN stands for a run that diverged.
    #[rstest]
    #[case([&[0.80, 0.81][..], &[0.84, 0.85]], "The winner is b", [None, Some("winner")])]
    #[case([&[0.80, 0.84][..], &[0.85, 0.85]], "no clear winner. b leads", [Some("too close to call"), Some("leads")])]
    #[case([&[0.801, 0.801][..], &[0.8, 0.8]], "no clear winner. a leads", [Some("leads"), Some("too close to call")])]
    #[case([&[0.9][..], &[0.6]], "lead of 30.00 points over b is chance", [Some("leads"), None])]
    #[case([&[0.99, f64::NAN][..], &[0.7, 0.7]], "b is the only method", [None, Some("winner")])]
    #[case([&[0.5, 0.5][..], &[0.4, 0.4]], "No method does better than guessing", [None, None])]
    #[case([&[0.52, 0.52][..], &[0.4, 0.4]], "such a lead is often chance", [None, None])]
    #[case([&[0.54, 0.54][..], &[0.4, 0.4]], "The winner is a", [Some("winner"), None])]
    #[case([&[f64::NAN][..], &[f64::NAN]], "No method finished", [None, None])]
    fn only_a_lead_beyond_the_spread_wins(
        #[case] accuracies: [&[f64]; 2],
        #[case] expected: &str,
        #[case] remarks: [Option<&str>; 2],
    ) {
        let methods =
            ["a", "b"].map(|name| Method::at_suggested_rate(name, SgdConfig::new().into()));
        let runs = [0, 1].map(|index| {
            let run = |&test_accuracy: &f64| Outcome {
                method: &methods[index],
                seed: 0,
                history: History {
                    epochs: vec![Epoch {
                        train_loss: 1.0,
                        train_accuracy: 1.0,
                        test_loss: 1.0,
                        test_accuracy,
                    }],
                    diverged: test_accuracy.is_nan(),
                    ..History::default()
                },
            };
            Vec::from_iter(accuracies[index].iter().map(run))
        });
        let verdict = Verdict::new(&[&runs[0], &runs[1]], 0.5, vec![500, 500]);
        assert!(
            verdict.sentence().contains(expected),
            "{}",
            verdict.sentence()
        );
        assert_eq!(
            methods.each_ref().map(|method| verdict.remark(method)),
            remarks
        );
    }
}
