//! The loss along one direction, as a function of the rate.

use crate::Stop;
use crate::ball::Ball;
use crate::oracle::Oracle;
use crate::point::Point;
use crate::vector::{bring_into_range, dot, moved, norm};

pub(crate) struct Trial {
    pub rate: f64,
    pub point: Point,
    /// J′ at `rate`.
    pub slope: f64,
    is_finite: bool,
}

impl Trial {
    pub fn is_finite(&self) -> bool {
        self.is_finite
    }
}

/// What the last search tells about the scale of the next.
#[derive(Clone, Copy)]
pub(crate) struct Previous {
    /// η·J′(0)
    predicted_change: f64,
    length: f64,
}

pub(crate) struct Line<'a, 'p> {
    oracle: &'a mut Oracle<'p>,
    origin: &'a Point,
    direction: Vec<f64>,
    ball: Ball,
    /// The rate that goes the whole direction as it was given, before it was scaled to keep the slope
    /// in range.
    pub whole: f64,
    /// J(0)
    pub loss: f64,
    /// J′(0)
    pub slope: f64,
    /// Values of J that differ by no more than this cannot be told apart.
    pub noise: f64,
}

impl<'a, 'p> Line<'a, 'p> {
    pub fn new(
        oracle: &'a mut Oracle<'p>,
        origin: &'a Point,
        mut direction: Vec<f64>,
        ball: Ball,
    ) -> Self {
        Self {
            whole: bring_into_range(&mut direction),
            loss: origin.loss,
            slope: ball.slope(&origin.x, &direction, &origin.gradient),
            noise: oracle.noise(origin.loss),
            oracle,
            origin,
            direction,
            ball,
        }
    }

    /// A first rate: one that expects the change of the last step, without going much further. Or
    /// else one that goes a length of 1, whatever the scale of the loss.
    pub fn guess(&self, previous: Option<Previous>) -> f64 {
        let unit = norm(&self.direction).recip();
        let rate = previous
            .map(|last| (last.predicted_change / self.slope).min(10.0 * last.length * unit));
        rate.filter(|rate| rate.is_normal()).unwrap_or(unit)
    }

    pub fn summary(&self, taken: &Trial) -> Previous {
        Previous {
            predicted_change: taken.rate * self.slope,
            length: taken.rate * norm(&self.direction),
        }
    }

    /// J, or infinity where it is not finite.
    pub fn value(&mut self, rate: f64) -> f64 {
        let loss = self.oracle.loss(self.ball.project(self.ahead(rate)));
        if loss.is_finite() {
            loss
        } else {
            f64::INFINITY
        }
    }

    pub fn trial(&mut self, rate: f64) -> Trial {
        let ahead = self.ahead(rate);
        let unprojected = self.ball.is_bounded().then(|| ahead.clone());
        let point = self.oracle.point(self.ball.project(ahead));
        Trial {
            rate,
            slope: self.ball.slope(
                unprojected.as_ref().unwrap_or(&point.x),
                &self.direction,
                &point.gradient,
            ),
            is_finite: point.is_finite(),
            point,
        }
    }

    /// Whether a step of this rate changes the point at all.
    pub fn moves(&self, rate: f64) -> bool {
        self.origin
            .x
            .iter()
            .zip(&self.direction)
            .any(|(x, d)| x + rate * d != *x)
    }

    /// Whether the loss fell by the given share of what the slope predicts. Where rounding hides the
    /// change, the mean of the two slopes stands in for it.
    pub fn fell_enough(&self, trial: &Trial, share: f64) -> bool {
        let change = trial.point.loss - self.loss;
        let mean_slope = match change.abs() > self.noise {
            true => change / trial.rate,
            // A slope that is unchanged too shows no progress, as under a wrong gradient.
            false if trial.slope < 0.9 * self.slope => return trial.is_finite() && change < 0.0,
            false => f64::midpoint(self.slope, trial.slope),
        };
        trial.is_finite() && mean_slope <= share * self.slope
    }

    pub fn quadratic_minimum(&mut self) -> Result<f64, Stop> {
        let curvature = dot(
            &self.direction,
            &self.oracle.hessian_product(self.origin, &self.direction),
        );
        match -dot(&self.origin.gradient, &self.direction) / curvature {
            _ if curvature <= 0.0 => Err(Stop::NotPositiveDefinite),
            rate if rate.is_finite() => Ok(rate),
            _ => Err(Stop::NotFinite),
        }
    }

    fn ahead(&self, rate: f64) -> Vec<f64> {
        moved(&self.origin.x, rate, &self.direction)
    }
}
