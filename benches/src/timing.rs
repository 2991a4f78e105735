//! Timing on a noisy machine: contenders take turns, and each is judged by its median.

use std::fmt;
use std::time::{Duration, Instant};

/// Runs its work the given number of times, and returns how long that took.
pub type Contender<'a> = Box<dyn FnMut(u32) -> Duration + 'a>;

/// A contender that is timed in this process.
pub fn timed<'a>(mut work: impl FnMut() + 'a) -> Contender<'a> {
    Box::new(move |count| {
        let start = Instant::now();
        (0..count).for_each(|_| work());
        start.elapsed()
    })
}

/// The seconds of one call.
#[derive(Clone, Copy)]
pub struct Timing {
    /// The median over the rounds.
    pub median: f64,
    /// Half the distance between the quartiles, as a share of the median.
    pub spread: f64,
}

impl Timing {
    /// Summarises seconds that were measured elsewhere.
    pub fn of(mut seconds: Vec<f64>) -> Self {
        seconds.sort_by(f64::total_cmp);
        let [low, median, high] =
            [1, 2, 3].map(|quarter| seconds[(seconds.len() - 1) * quarter / 4]);
        Self {
            median,
            spread: (high - low) / 2.0 / median,
        }
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = match self.median {
            ..1e-3 => (self.median * 1e6, "µs"),
            _ => (self.median * 1e3, "ms"),
        };
        let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
        write!(f, "{value:.decimals$} {unit} ±{:.0}%", 100.0 * self.spread)
    }
}

/// Gives each contender `rounds` turns of about `turn`.
pub fn race(contenders: &mut [Contender<'_>], rounds: usize, turn: Duration) -> Vec<Timing> {
    let calls_per_turn = |contender: &mut Contender<'_>| {
        let once = contender(1).min(contender(1));
        turn.div_duration_f64(once).clamp(1.0, 1e5) as u32
    };
    let counts: Vec<u32> = contenders.iter_mut().map(calls_per_turn).collect();
    let mut seconds = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        for ((contender, &count), seconds) in contenders.iter_mut().zip(&counts).zip(&mut seconds) {
            // The threads of the contender before spin for a while, and the cache holds its data.
            std::thread::sleep(Duration::from_millis(10));
            contender(count.div_ceil(4));
            seconds.push(contender(count).as_secs_f64() / f64::from(count));
        }
    }
    seconds.into_iter().map(Timing::of).collect()
}
