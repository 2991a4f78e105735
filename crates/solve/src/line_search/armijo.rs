use super::{Line, Trial};
use crate::Stop;

/// Enough halvings to cross the whole range of an `f64`.
const MAX_TRIALS: usize = 2200;

pub(super) fn backtrack(
    line: &mut Line<'_, '_>,
    first: f64,
    shrink: f64,
    sufficient_decrease: f64,
) -> Result<Trial, Stop> {
    let mut rate = first;
    for _ in 0..MAX_TRIALS {
        if !line.moves(rate) {
            break;
        }
        let trial = line.trial(rate);
        if line.fell_enough(&trial, sufficient_decrease) {
            return Ok(trial);
        }
        rate *= shrink;
    }
    Err(Stop::Stalled)
}
