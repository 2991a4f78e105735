//! A point with its loss and its gradient.

use crate::vector::is_finite;

#[derive(Clone)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub loss: f64,
    pub gradient: Vec<f64>,
}

impl Point {
    pub fn is_finite(&self) -> bool {
        self.loss.is_finite() && is_finite(&self.gradient) && is_finite(&self.x)
    }
}
