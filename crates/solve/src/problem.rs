/// A loss over a flat vector, with its gradient. [`Objective`] makes one of closures.
///
/// Outside its domain a loss may be NaN or infinite: a line search backs away from such a point.
pub trait Problem {
    /// Returns the loss at `x`, and writes its gradient. The gradient arrives zeroed.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// The loss alone, if that is cheaper. Searches that compare only values ask for it.
    fn loss(&mut self, _x: &[f64]) -> Option<f64> {
        None
    }

    /// Writes the Hessian row by row into zeros, and returns `true`. Without one, it is assembled
    /// from [`hessian_product`](Self::hessian_product).
    fn hessian(&mut self, _x: &[f64], _hessian: &mut [f64]) -> bool {
        false
    }

    /// Writes the Hessian times `v` into zeros, and returns `true`. Without one, central differences
    /// of the gradient stand in.
    fn hessian_product(&mut self, _x: &[f64], _v: &[f64], _product: &mut [f64]) -> bool {
        false
    }

    /// The number of variables, if it is fixed. A start of another size is then an error.
    fn size(&self) -> Option<usize> {
        None
    }

    /// The relative rounding error of the loss's arithmetic. It sets the length of finite
    /// differences, and which changes of the loss count as noise.
    fn precision(&self) -> f64 {
        f64::EPSILON
    }
}

type Evaluate<'a> = dyn FnMut(&[f64], &mut [f64]) -> f64 + 'a;
type Hessian<'a> = dyn FnMut(&[f64], &mut [f64]) + 'a;
type HessianProduct<'a> = dyn FnMut(&[f64], &[f64], &mut [f64]) + 'a;

/// A [`Problem`] made of closures.
///
/// ```
/// use descent_solve::{Direction, Objective, Solver};
///
/// let mut cosh = Objective::new(|x, gradient| {
///     gradient[0] = x[0].sinh();
///     x[0].cosh()
/// })
/// .with_hessian(|x, hessian| hessian[0] = x[0].cosh());
/// assert!(Solver::new(Direction::Newton).minimize(&mut cosh, &[2.0])?.converged());
/// # Ok::<(), descent_solve::SolveError>(())
/// ```
pub struct Objective<'a> {
    evaluate: Box<Evaluate<'a>>,
    hessian: Option<Box<Hessian<'a>>>,
    hessian_product: Option<Box<HessianProduct<'a>>>,
    size: Option<usize>,
    precision: f64,
}

impl<'a> Objective<'a> {
    /// `evaluate` returns the loss at its first argument, and writes the gradient to its second.
    pub fn new(evaluate: impl FnMut(&[f64], &mut [f64]) -> f64 + 'a) -> Self {
        Self {
            evaluate: Box::new(evaluate),
            hessian: None,
            hessian_product: None,
            size: None,
            precision: f64::EPSILON,
        }
    }

    /// `hessian` takes a point, and writes the Hessian there row by row.
    #[must_use]
    pub fn with_hessian(mut self, hessian: impl FnMut(&[f64], &mut [f64]) + 'a) -> Self {
        self.hessian = Some(Box::new(hessian));
        self
    }

    /// `product` takes a point and a vector, and writes the Hessian times that vector.
    #[must_use]
    pub fn with_hessian_product(
        mut self,
        product: impl FnMut(&[f64], &[f64], &mut [f64]) + 'a,
    ) -> Self {
        self.hessian_product = Some(Box::new(product));
        self
    }

    /// The number of variables, so that a start of another size is an error before any closure runs.
    #[must_use]
    pub fn with_size(mut self, size: usize) -> Self {
        self.size = Some(size);
        self
    }

    /// The relative rounding error of the loss, such as `f32::EPSILON.into()`. The solver also finds
    /// noise by itself, but may spend evaluations on it first. See [`Problem::precision`].
    #[must_use]
    pub fn with_precision(mut self, precision: f64) -> Self {
        self.precision = precision;
        self
    }
}

impl Problem for Objective<'_> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        (self.evaluate)(x, gradient)
    }

    fn hessian(&mut self, x: &[f64], out: &mut [f64]) -> bool {
        self.hessian.as_mut().map(|write| write(x, out)).is_some()
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> bool {
        self.hessian_product
            .as_mut()
            .map(|write| write(x, v, out))
            .is_some()
    }

    fn size(&self) -> Option<usize> {
        self.size
    }

    fn precision(&self) -> f64 {
        self.precision
    }
}
