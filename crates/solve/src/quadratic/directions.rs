//! What the linear solver asks of its two methods.

use crate::Stop;

/// A source of conjugate directions.
pub(super) trait Directions {
    /// Updates `direction` for the gradient `g`, whose squared norm is given, and returns gᵀd.
    fn next(&mut self, g: &[f64], squared_norm: f64, direction: &mut [f64]) -> Result<f64, Stop>;

    /// Is told A·d and dᵀAd of the direction that was taken.
    fn took(&mut self, _direction: &[f64], _product: &[f64], _curvature: f64) {}

    fn restart(&mut self);
}
