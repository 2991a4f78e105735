//! What a run has learnt of the precision of its loss.

pub(crate) const SINGLE: f64 = f32::EPSILON as f64;

/// What a run has found out, beyond the precision that its problem declares.
#[derive(Default)]
pub(crate) struct Noise {
    /// As a share of the loss.
    pub of_loss: f64,
    /// The losses that needed nearly all the digits of an f32.
    singles: usize,
    has_seen_a_double: bool,
}

impl Noise {
    pub fn see(&mut self, loss: f64) {
        if loss.is_finite() {
            self.has_seen_a_double |= f64::from(loss as f32) != loss;
            self.singles += usize::from((loss as f32).to_bits() & 0xf != 0);
        }
    }

    /// A loss that only ever takes the values of an f32 is computed in one.
    pub fn of_arithmetic(&self) -> f64 {
        match self.singles >= 3 && !self.has_seen_a_double {
            true => SINGLE,
            false => self.of_loss.min(SINGLE),
        }
    }
}
