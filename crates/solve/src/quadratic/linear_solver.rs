//! The loop that conjugate gradient and conjugate directions share.

use std::ops::ControlFlow;

use super::conjugate_directions::GramSchmidt;
use super::conjugate_gradient::Recurrence;
use super::directions::Directions;
use super::loss_and_gradient;
use super::operator::PRECONDITIONER;
use crate::error::{NON_NEGATIVE, Result, check_vector};
use crate::matrix::check_dense;
use crate::vector::{add_scaled, bring_into_range, dot, norm};
use crate::{Evaluations, Iterate, Operator, Solution, Stop};

type Observer<'a> = dyn FnMut(Iterate<'_>) -> ControlFlow<()> + 'a;

/// Solves Ax = b for a symmetric positive definite A, by exact steps η = −gᵀd/dᵀAd along directions
/// that are conjugate under A. The loss is ½xᵀAx − bᵀx, and its gradient g = Ax − b.
///
/// Convergence is judged on a gradient computed anew, not on the running one, which drifts.
pub struct LinearSolver<'a> {
    tolerance: f64,
    max_iterations: Option<usize>,
    start: Option<Vec<f64>>,
    preconditioner: Option<Box<dyn Operator + 'a>>,
    observer: Option<Box<Observer<'a>>>,
}

impl Default for LinearSolver<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> LinearSolver<'a> {
    /// Starts from zero, with no preconditioner.
    pub fn new() -> Self {
        Self {
            tolerance: 1e-10,
            max_iterations: None,
            start: None,
            preconditioner: None,
            observer: None,
        }
    }

    /// Stops where ‖Ax − b‖ is this share of ‖b‖, or for b = 0 of its value at the start. The
    /// default is 1e-10.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most steps to take. The default is ten per variable.
    #[must_use]
    pub fn with_max_iterations(mut self, max_iterations: usize) -> Self {
        self.max_iterations = Some(max_iterations);
        self
    }

    /// The first x.
    #[must_use]
    pub fn with_start(mut self, start: &[f64]) -> Self {
        self.start = Some(start.to_vec());
        self
    }

    /// What applies M⁻¹ in [`conjugate_gradient`](Self::conjugate_gradient).
    #[must_use]
    pub fn with_preconditioner(mut self, preconditioner: impl Operator + 'a) -> Self {
        self.preconditioner = Some(Box::new(preconditioner));
        self
    }

    /// It sees each iterate, and may stop the run.
    #[must_use]
    pub fn with_observer(
        mut self,
        observer: impl FnMut(Iterate<'_>) -> ControlFlow<()> + 'a,
    ) -> Self {
        self.observer = Some(Box::new(observer));
        self
    }

    /// Conjugate gradient: d ← β·d − z, with z = M⁻¹g and β = gᵀz/g′ᵀz′, where ′ marks the step
    /// before. It allocates nothing per step, and needs A only as a product.
    ///
    /// The step is η = +gᵀz/dᵀAd, which the book prints with the wrong sign.
    /// Hestenes and Stiefel, *Methods of Conjugate Gradients for Solving Linear Systems*, 1952.
    ///
    /// ```
    /// let twice = |v: &[f64], product: &mut [f64]| product.copy_from_slice(&[2.0 * v[0], 2.0 * v[1]]);
    /// let solution = descent_solve::LinearSolver::new().conjugate_gradient(twice, &[2.0, 6.0])?;
    /// assert_eq!(solution.x, [1.0, 3.0]);
    /// # Ok::<(), descent_solve::SolveError>(())
    /// ```
    pub fn conjugate_gradient(mut self, mut a: impl Operator, b: &[f64]) -> Result<Solution> {
        self.check(&mut a, b)?;
        let mut preconditioner = self.preconditioner.take();
        if let Some(preconditioner) = &mut preconditioner {
            preconditioner.check(PRECONDITIONER, b.len())?;
        }
        Ok(self.run(&mut a, b, &mut Recurrence::new(preconditioner, b.len())))
    }

    /// Conjugate directions: one step along each vector of `basis`, after Gram–Schmidt has made it
    /// conjugate to those before. A full basis reaches the solution; fewer vectors end
    /// [`Stalled`](Stop::Stalled) at the minimum over their span. It keeps every direction, so it is
    /// a dense method.
    ///
    /// ```
    /// use descent_solve::{LinearSolver, SymmetricMatrix};
    ///
    /// let a = SymmetricMatrix::new(2, &[3.0, 1.0, 1.0, 2.0])?;
    /// let axes = [[1.0, 0.0], [0.0, 1.0]];
    /// assert!(LinearSolver::new().conjugate_directions(&a, &[5.0, 5.0], &axes)?.converged());
    /// # Ok::<(), descent_solve::SolveError>(())
    /// ```
    pub fn conjugate_directions(
        self,
        mut a: impl Operator,
        b: &[f64],
        basis: &[impl AsRef<[f64]>],
    ) -> Result<Solution> {
        check_dense(b.len())?;
        self.check(&mut a, b)?;
        let basis: Vec<&[f64]> = basis.iter().map(AsRef::as_ref).collect();
        basis
            .iter()
            .try_for_each(|vector| check_vector("a basis vector", vector, Some(b.len())))?;
        Ok(self.run(&mut a, b, &mut GramSchmidt::new(&basis)))
    }

    fn check(&self, a: &mut dyn Operator, b: &[f64]) -> Result<()> {
        NON_NEGATIVE.check("tolerance", self.tolerance)?;
        check_vector("b", b, None)?;
        if let Some(start) = &self.start {
            check_vector("the start", start, Some(b.len()))?;
        }
        a.check("the matrix", b.len())
    }

    fn run(mut self, a: &mut dyn Operator, b: &[f64], directions: &mut dyn Directions) -> Solution {
        let mut evaluations = Evaluations::default();
        let mut multiply = |v: &[f64], product: &mut [f64]| {
            evaluations.hessian_product += 1;
            a.multiply(v, product);
        };
        let [mut g, mut d, mut product] = [(); 3].map(|()| vec![0.0; b.len()]);
        let mut x = self.start.take().unwrap_or_else(|| d.clone());
        multiply(&x, &mut g);
        let mut loss = loss_and_gradient(&x, b, &mut g);
        let mut last_true_norm = norm(&g);
        let target = self.tolerance
            * Some(norm(b))
                .filter(|norm| *norm > 0.0)
                .unwrap_or(last_true_norm);
        let max_iterations = self.max_iterations.unwrap_or(b.len().saturating_mul(10));

        // g and d are kept in this unit, so that their squares stay in range at any scale of b.
        let (mut unit, mut iterations) = (bring_into_range(&mut g), 0);
        let stop = loop {
            let mut squared_norm = dot(&g, &g);
            let gradient_norm = unit * squared_norm.sqrt();
            if !gradient_norm.is_finite() {
                break Stop::NotFinite;
            }
            let iterate = Iterate {
                iteration: iterations,
                x: &x,
                loss,
                gradient_norm,
            };
            if self
                .observer
                .as_mut()
                .is_some_and(|observe| observe(iterate).is_break())
            {
                break Stop::Observer;
            }
            if gradient_norm <= target.max(f64::EPSILON * last_true_norm) {
                multiply(&x, &mut g);
                loss = loss_and_gradient(&x, b, &mut g);
                let true_norm = norm(&g);
                unit = bring_into_range(&mut g);
                if true_norm <= target {
                    break Stop::Converged;
                } else if true_norm >= 0.5 * last_true_norm {
                    break Stop::Stalled;
                }
                (last_true_norm, squared_norm) = (true_norm, (true_norm / unit).powi(2));
                directions.restart();
            }
            if iterations >= max_iterations {
                break Stop::MaxIterations;
            }

            let slope = match directions.next(&g, squared_norm, &mut d) {
                Ok(slope) => slope,
                Err(stop) => break stop,
            };
            multiply(&d, &mut product);
            let curvature = dot(&d, &product);
            let rate = -slope / curvature;
            if curvature <= 0.0 {
                break Stop::NotPositiveDefinite;
            } else if !(rate.is_finite() && curvature.is_finite()) {
                break Stop::NotFinite;
            }
            directions.took(&d, &product, curvature);
            add_scaled(&mut x, rate * unit, &d);
            add_scaled(&mut g, rate, &product);
            loss += 0.5 * rate * slope * unit * unit;
            iterations += 1;
        };
        Solution {
            gradient_norm: unit * norm(&g),
            x,
            loss,
            iterations,
            evaluations,
            stop,
        }
    }
}
