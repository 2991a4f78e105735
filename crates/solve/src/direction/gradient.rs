//! Directions from the present gradient alone.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Guide;
use crate::Stop;
use crate::oracle::Oracle;
use crate::point::Point;
use crate::vector::{dot, moved, norm, scaled};

pub(super) struct Gradient {
    pub normalized: bool,
}

impl Guide for Gradient {
    fn direction(&mut self, _: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop> {
        let length = if self.normalized {
            norm(&at.gradient)
        } else {
            1.0
        };
        Ok(at.gradient.iter().map(|g| -g / length).collect())
    }
}

pub(super) struct Noisy {
    scale: f64,
    generator: Xoshiro256PlusPlus,
    must_descend: bool,
}

impl Noisy {
    pub fn new(scale: f64, seed: u64, must_descend: bool) -> Self {
        Self {
            scale,
            generator: Xoshiro256PlusPlus::seed_from_u64(seed),
            must_descend,
        }
    }
}

impl Guide for Noisy {
    fn direction(&mut self, _: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop> {
        let noise: Vec<f64> =
            at.x.iter()
                .map(|_| self.generator.random_range(-1.0..1.0))
                .collect();
        let reversed = self.must_descend && dot(&noise, &at.gradient) > 0.0;
        let scale = if reversed { -self.scale } else { self.scale };
        Ok(moved(&scaled(scale, &noise), -1.0, &at.gradient))
    }
}
