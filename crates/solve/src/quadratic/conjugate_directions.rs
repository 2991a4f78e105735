use super::directions::Directions;
use crate::Stop;
use crate::vector::{add_scaled, dot, norm, scaled};

/// What is left of a vector that depends on those before it is rounding, below this share.
const DEPENDENT: f64 = 1e-10;

/// Makes the vectors of a basis conjugate, one at a time.
pub(super) struct GramSchmidt<'a> {
    basis: &'a [&'a [f64]],
    used: usize,
    /// Each direction so far, with Ad/dᵀAd.
    taken: Vec<(Vec<f64>, Vec<f64>)>,
}

impl<'a> GramSchmidt<'a> {
    pub fn new(basis: &'a [&'a [f64]]) -> Self {
        Self {
            basis,
            used: 0,
            taken: Vec::new(),
        }
    }
}

impl Directions for GramSchmidt<'_> {
    fn next(&mut self, g: &[f64], _: f64, direction: &mut [f64]) -> Result<f64, Stop> {
        while let Some(vector) = self.basis.get(self.used) {
            self.used += 1;
            direction.copy_from_slice(vector);
            for (earlier, dual) in &self.taken {
                add_scaled(direction, -dot(direction, dual), earlier);
            }
            if norm(direction) > DEPENDENT * norm(vector) {
                return Ok(dot(g, direction));
            }
        }
        Err(Stop::Stalled)
    }

    fn took(&mut self, direction: &[f64], product: &[f64], curvature: f64) {
        self.taken
            .push((direction.to_vec(), scaled(curvature.recip(), product)));
    }

    fn restart(&mut self) {
        *self = Self::new(self.basis);
    }
}
