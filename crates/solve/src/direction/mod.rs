//! Which way to go.

mod conjugate;
mod gradient;
mod newton;
mod quasi_newton;

use crate::ball::Ball;
use crate::error::{FRACTION, NON_NEGATIVE, POSITIVE, Result};
use crate::oracle::Oracle;
use crate::point::Point;
use crate::{LineSearch, Stop};
use conjugate::Conjugate;
use gradient::{Gradient, Noisy};
use newton::{Damped, Spectral};
use quasi_newton::{Dense, Limited, QuasiNewton};

/// The direction d of a step x ← x + η·d, from the gradient g and the Hessian H.
///
/// The default line search is [`LineSearch::strong_wolfe`], unless a variant names another.
/// Variants that use H, and BFGS, take at most [`MAX_DENSE_SIZE`](crate::MAX_DENSE_SIZE) variables.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Direction {
    /// d = −g: gradient descent at a fixed rate, and steepest descent with a search. Cauchy, 1847.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Steepest);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Steepest,

    /// d = −g/‖g‖, so that the rate is the length of the step.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Normalized);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Normalized,

    /// d = −g, with every point projected onto the ball xᵀx ≤ C, the start included.
    /// Goldstein, 1964.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Projected { squared_radius: 1.0 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.x.iter().all(|x| *x < 0.9));
    /// # Ok::<(), SolveError>(())
    /// ```
    Projected {
        /// C.
        squared_radius: f64,
    },

    /// d = −g + ξ, with each element of ξ uniform in ±`scale`. The noise leaves saddles, but also
    /// keeps the run from settling: expect [`Stop::MaxIterations`] and the best point so far. Under
    /// a search, ξ is reversed where it points uphill. The default is a fixed rate of 0.01.
    ///
    /// Ge, Huang, Jin and Yuan, *Escaping From Saddle Points*, 2015.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Noisy { scale: 0.01, seed: 7 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.gradient_norm < 0.01);
    /// # Ok::<(), SolveError>(())
    /// ```
    Noisy {
        /// The bound of the noise.
        scale: f64,
        /// The same seed gives the same run.
        seed: u64,
    },

    /// d ← ρ·d − g: the heavy ball. Under a search it restarts from −g where d does not descend.
    /// The default is a fixed rate of 0.01. Polyak, 1964.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Momentum { momentum: 0.9 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Momentum {
        /// ρ.
        momentum: f64,
    },

    /// Conjugate gradient: d ← β·d − g, with β = gᵀg/g′ᵀg′, where g′ is the gradient before. Like the
    /// other two, it restarts from −g where d does not descend. Fletcher and Reeves, 1964.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::FletcherReeves);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    FletcherReeves,

    /// Conjugate gradient with β = gᵀ(g − g′)/g′ᵀg′. Polak and Ribière, 1969.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::PolakRibiere);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    PolakRibiere,

    /// Conjugate gradient with β = gᵀ(g − g′)/dᵀ(g − g′). Hestenes and Stiefel, 1952.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::HestenesStiefel);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    HestenesStiefel,

    /// d = −H⁻¹g. It heads for any point with no gradient, saddles too. The default is a fixed rate
    /// of 1.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Newton);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Newton,

    /// d = −(H + αI)⁻¹g. Where H + αI is not positive definite, α is raised for that step until it
    /// is.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::DampedNewton { damping: 0.0 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    DampedNewton {
        /// The least α. With 0, it is Newton's method wherever H is positive definite.
        damping: f64,
    },

    /// d = −(H + αI)⁻¹g, with α adapted to the loss: a step that raises it is taken back and tried
    /// again with ten times α, and one that lowers it divides α by ten. The default is a fixed rate
    /// of 1. Levenberg, 1944.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Levenberg { damping: 1e-3 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Levenberg {
        /// The first α.
        damping: f64,
    },

    /// As [`Levenberg`](Self::Levenberg), with α·diag H in the place of αI. The diagonal is taken by
    /// its magnitude, and kept from zero. Marquardt, 1963.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::LevenbergMarquardt { damping: 1e-3 });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    LevenbergMarquardt {
        /// The first α.
        damping: f64,
    },

    /// Newton's step with each eigenvalue λ of H replaced by |λ|, so that a saddle repels.
    ///
    /// Dauphin et al., [*Identifying and Attacking the Saddle Point
    /// Problem*](https://arxiv.org/abs/1406.2572), 2014.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::SaddleFree);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    SaddleFree,

    /// d = −B·g, where B estimates H⁻¹ from each step s and the change y of the gradient over it:
    ///
    /// ```text
    /// B ← (I − s·yᵀ/sᵀy)·B·(I − y·sᵀ/sᵀy) + s·sᵀ/sᵀy
    /// ```
    ///
    /// B starts as I·sᵀy/yᵀy. A step with no positive sᵀy is left out, and a search that fails starts B
    /// anew. The default is a strong Wolfe search with c₂ = 0.9. Broyden, Fletcher, Goldfarb and Shanno,
    /// each in 1970.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Bfgs);
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Bfgs,

    /// L-BFGS: [`Bfgs`](Self::Bfgs) with no matrix. At each step, B is made anew from the last few
    /// pairs of s and y, starting from I·sᵀy/yᵀy of the newest.
    ///
    /// Liu and Nocedal, *On the Limited Memory BFGS Method for Large Scale Optimization*, 1989.
    ///
    /// ```
    /// # use descent_solve::*;
    /// # let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&[1.0, 4.0])?, &[1.0, 4.0])?;
    /// let solver = Solver::new(Direction::Lbfgs { history: Some(5) });
    /// assert!(solver.minimize(&mut bowl, &[0.0, 0.0])?.converged());
    /// # Ok::<(), SolveError>(())
    /// ```
    Lbfgs {
        /// The pairs that are kept, at two vectors each. `None` keeps 100 for up to 10,000 variables,
        /// 10 from 100,000 on, and in between as many as fit in 16 MB.
        history: Option<usize>,
    },
}

/// A direction with its memory of the run.
pub(crate) trait Guide {
    fn direction(&mut self, oracle: &mut Oracle<'_>, at: &Point) -> Result<Vec<f64>, Stop>;

    /// Whether the last direction came with its length, so that a search should try a rate of 1 first.
    fn knows_the_length(&self) -> bool {
        false
    }

    /// Is told of each step that stands.
    fn took(&mut self, _from: &Point, _to: &Point) {}

    /// Whether a step stands. Losses within `noise` of each other may be equal.
    fn accepts(&mut self, _from: &Point, _to: &Point, _noise: f64) -> bool {
        true
    }

    /// Another direction from the same point, after a step failed. In the end there is none.
    fn retry(&mut self, _at: &Point) -> Option<Vec<f64>> {
        None
    }
}

impl Direction {
    /// [`Lbfgs`](Self::Lbfgs) with a history that suits the number of variables.
    pub const fn lbfgs() -> Self {
        Self::Lbfgs { history: None }
    }

    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::Projected { squared_radius } => POSITIVE.check("squared_radius", squared_radius),
            Self::Noisy { scale, .. } => NON_NEGATIVE.check("scale", scale),
            Self::Momentum { momentum } => FRACTION.check("momentum", momentum),
            Self::DampedNewton { damping } => NON_NEGATIVE.check("damping", damping),
            Self::Levenberg { damping } | Self::LevenbergMarquardt { damping } => {
                POSITIVE.check("damping", damping)
            }
            Self::Lbfgs {
                history: Some(history),
            } => POSITIVE.check("history", history as f64),
            _ => Ok(()),
        }
    }

    pub(crate) fn needs_hessian(self) -> bool {
        use Direction::*;
        matches!(
            self,
            Newton
                | DampedNewton { .. }
                | Levenberg { .. }
                | LevenbergMarquardt { .. }
                | SaddleFree
        )
    }

    pub(crate) fn is_dense(self) -> bool {
        self.needs_hessian() || self == Self::Bfgs
    }

    pub(crate) fn default_line_search(self) -> LineSearch {
        match self {
            Self::Noisy { .. } | Self::Momentum { .. } => LineSearch::Fixed { rate: 0.01 },
            Self::Newton | Self::Levenberg { .. } | Self::LevenbergMarquardt { .. } => {
                LineSearch::Fixed { rate: 1.0 }
            }
            Self::Bfgs | Self::Lbfgs { .. } => LineSearch::StrongWolfe {
                sufficient_decrease: 1e-4,
                curvature: 0.9,
            },
            _ => LineSearch::strong_wolfe(),
        }
    }

    pub(crate) fn ball(self) -> Ball {
        let radius = match self {
            Self::Projected { squared_radius } => squared_radius.sqrt(),
            _ => f64::INFINITY,
        };
        Ball { radius }
    }

    /// `must_descend` is whether the step comes from a search.
    pub(crate) fn guide(self, must_descend: bool, powell_restarts: bool) -> Box<dyn Guide> {
        let conjugate = |beta| {
            Box::new(Conjugate::new(
                conjugate::with_powell_restarts(beta, powell_restarts),
                true,
            ))
        };
        match self {
            Self::Steepest | Self::Projected { .. } => Box::new(Gradient { normalized: false }),
            Self::Normalized => Box::new(Gradient { normalized: true }),
            Self::Noisy { scale, seed } => Box::new(Noisy::new(scale, seed, must_descend)),
            Self::Momentum { momentum } => {
                Box::new(Conjugate::new(move |_| momentum, must_descend))
            }
            Self::FletcherReeves => conjugate(conjugate::fletcher_reeves),
            Self::PolakRibiere => conjugate(conjugate::polak_ribiere),
            Self::HestenesStiefel => conjugate(conjugate::hestenes_stiefel),
            Self::Bfgs => Box::new(QuasiNewton(Dense::default())),
            Self::Lbfgs { history } => Box::new(QuasiNewton(Limited::new(history))),
            Self::Newton => Box::new(Spectral { saddle_free: false }),
            Self::SaddleFree => Box::new(Spectral { saddle_free: true }),
            Self::DampedNewton { damping } => Box::new(Damped::fixed(damping)),
            Self::Levenberg { damping } => Box::new(Damped::adaptive(damping, false)),
            Self::LevenbergMarquardt { damping } => Box::new(Damped::adaptive(damping, true)),
        }
    }
}
