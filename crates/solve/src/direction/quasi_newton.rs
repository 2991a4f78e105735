//! BFGS and L-BFGS: directions from an estimate B of the inverse Hessian.

use std::collections::VecDeque;

use super::Guide;
use crate::Stop;
use crate::oracle::Oracle;
use crate::point::Point;
use crate::vector::{add_scaled, add_scaled_then_dot, dot, moved, norm, scaled};

/// A step s, and the change y of the gradient over it.
pub(super) struct Pair {
    s: Vec<f64>,
    y: Vec<f64>,
    sy: f64,
    /// sᵀy/yᵀy, the size of the inverse Hessian along the step.
    size: f64,
}

pub(super) trait Estimate {
    fn is_empty(&self) -> bool;

    fn learn(&mut self, pair: Pair);

    fn forget(&mut self);

    /// −B·g. It is not empty.
    fn direction(&self, g: &[f64]) -> Vec<f64>;
}

pub(super) struct QuasiNewton<E>(pub E);

impl<E: Estimate> Guide for QuasiNewton<E> {
    fn direction(&mut self, _: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop> {
        Ok(match self.0.is_empty() {
            true => scaled(-1.0, &at.gradient),
            false => self.0.direction(&at.gradient),
        })
    }

    fn knows_the_length(&self) -> bool {
        !self.0.is_empty()
    }

    fn took(&mut self, from: &Point, to: &Point) {
        let (s, y) = (
            moved(&to.x, -1.0, &from.x),
            moved(&to.gradient, -1.0, &from.gradient),
        );
        let (sy, length) = (dot(&s, &y), norm(&y));
        let size = sy / length / length;
        // Any other pair would leave B without a way down.
        if sy > 0.0 && sy.is_normal() && size.is_normal() {
            self.0.learn(Pair { s, y, sy, size });
        }
    }

    fn retry(&mut self, at: &Point) -> Option<Vec<f64>> {
        (!self.0.is_empty()).then(|| {
            self.0.forget();
            scaled(-1.0, &at.gradient)
        })
    }
}

/// B, row by row.
#[derive(Default)]
pub(super) struct Dense(Vec<Vec<f64>>);

impl Estimate for Dense {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn learn(&mut self, Pair { s, y, sy, size }: Pair) {
        if self.is_empty() {
            self.0 = vec![vec![0.0; s.len()]; s.len()];
            self.0
                .iter_mut()
                .enumerate()
                .for_each(|(i, row)| row[i] = size);
        }
        // Multiplied out, the update is B + s·uᵀ + u·sᵀ.
        let minus_by = self.direction(&y);
        let u = scaled(
            sy.recip(),
            &moved(&minus_by, 0.5 * (1.0 - dot(&y, &minus_by) / sy), &s),
        );
        for (i, row) in self.0.iter_mut().enumerate() {
            for (element, (s_j, u_j)) in row.iter_mut().zip(s.iter().zip(&u)) {
                *element += s[i] * u_j + u[i] * s_j;
            }
        }
    }

    fn forget(&mut self) {
        self.0.clear();
    }

    fn direction(&self, g: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| -dot(row, g)).collect()
    }
}

/// The last pairs, the newest first.
pub(super) struct Limited {
    pairs: VecDeque<Pair>,
    history: Option<usize>,
}

impl Limited {
    pub fn new(history: Option<usize>) -> Self {
        Self {
            pairs: VecDeque::new(),
            history,
        }
    }
}

impl Estimate for Limited {
    fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    fn learn(&mut self, pair: Pair) {
        // A long history solves badly scaled problems that a short one does not, and in few variables
        // it costs next to nothing.
        let history = self
            .history
            .unwrap_or((1_000_000 / pair.s.len()).clamp(10, 100));
        self.pairs.truncate(history - 1);
        self.pairs.push_front(pair);
    }

    fn forget(&mut self) {
        self.pairs.clear();
    }

    /// The two-loop recursion. Each pass over d also takes the product that the next one needs.
    fn direction(&self, g: &[f64]) -> Vec<f64> {
        let (pairs, last) = (&self.pairs, self.pairs.len() - 1);
        let (mut d, mut shares) = (scaled(-1.0, g), Vec::new());
        let mut product = dot(&d, &pairs[0].s);
        for (index, pair) in pairs.iter().enumerate() {
            shares.push(product / pair.sy);
            match pairs.get(index + 1) {
                Some(older) => {
                    product = add_scaled_then_dot(&mut d, -shares[index], &pair.y, &older.s)
                }
                None => add_scaled(&mut d, -shares[index], &pair.y),
            }
        }
        d.iter_mut().for_each(|d| *d *= pairs[0].size);
        product = dot(&d, &pairs[last].y);
        for (index, pair) in pairs.iter().enumerate().rev() {
            let factor = shares[index] - product / pair.sy;
            match index.checked_sub(1) {
                Some(newer) => {
                    product = add_scaled_then_dot(&mut d, factor, &pair.s, &pairs[newer].y)
                }
                None => add_scaled(&mut d, factor, &pair.s),
            }
        }
        d
    }
}
