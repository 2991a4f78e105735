//! A Burn module as a problem.

use std::any::Any;
use std::collections::HashMap;
use std::ops::Range;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::{Gradients, Tensor, TensorData};

use crate::error::{Result, check_size};
use crate::{Problem, Solution, Solver};

impl Solver {
    /// Fits the trainable parameters of `module` to `loss`, and returns it in training mode with
    /// its ids, float types and frozen parameters as they were.
    ///
    /// The loss must be the same each time for the same parameters: the whole batch, no dropout.
    /// In f32 the tolerance is often out of reach, so ask [`Solution::is_minimum`].
    ///
    /// ```
    /// use burn::{nn::LinearConfig, prelude::*};
    /// use descent_solve::Solver;
    ///
    /// let device = Device::default().autodiff();
    /// let x = Tensor::<2>::from_floats([[0.0], [1.0], [2.0]], &device);
    /// let y = x.clone() * 2.0 + 1.0;
    /// let line = LinearConfig::new(1, 1).init(&device);
    /// let (line, solution) =
    ///     Solver::default().fit(line, |line| (line.forward(x.clone()) - y.clone()).square().mean())?;
    /// assert!(solution.loss < 1e-8);
    /// # Ok::<(), descent_solve::SolveError>(())
    /// ```
    pub fn fit<M: Module>(
        &self,
        module: M,
        loss: impl FnMut(&M) -> Tensor<1>,
    ) -> Result<(M, Solution)> {
        let mut problem = ModuleProblem::new(module, loss);
        let start = problem.start().to_vec();
        let solution = self.minimize(&mut problem, &start)?;
        Ok((problem.module_at(&solution.x)?, solution))
    }
}

/// A module and a loss as a [`Problem`] over the module's trainable parameters, for when
/// [`Solver::fit`] is not enough, as with an observer. A tied parameter counts once.
pub struct ModuleProblem<M, L> {
    module: M,
    loss: L,
    layout: Layout,
}

#[derive(Default)]
struct Layout {
    places: HashMap<ParamId, Range<usize>>,
    start: Vec<f64>,
    precision: f64,
}

impl<M: Module, L: FnMut(&M) -> Tensor<1>> ModuleProblem<M, L> {
    /// `loss` returns a tensor of one element.
    pub fn new(module: M, loss: L) -> Self {
        // This also detaches running statistics from the caller's clones.
        let module = module.train();
        let mut layout = Layout::default();
        module.visit(&mut layout);
        Self {
            module,
            loss,
            layout,
        }
    }

    /// The parameters as the module came with them.
    pub fn start(&self) -> &[f64] {
        &self.layout.start
    }

    /// The module with the parameters `x`, each rounded to its own float type.
    pub fn module_at(&self, x: &[f64]) -> Result<M> {
        check_size("x", x.len(), self.size())?;
        Ok(self.place(x))
    }

    fn place(&self, x: &[f64]) -> M {
        self.module.clone().map(&mut Place {
            layout: &self.layout,
            x,
            made: HashMap::new(),
        })
    }
}

impl<M: Module, L: FnMut(&M) -> Tensor<1>> Problem for ModuleProblem<M, L> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let module = self.place(x);
        let loss = (self.loss)(&module);
        module.visit(&mut Gather {
            layout: &self.layout,
            grads: loss.backward(),
            gradient,
        });
        loss.into_scalar()
    }

    fn loss(&mut self, x: &[f64]) -> Option<f64> {
        let module = self.place(x);
        Some((self.loss)(&module).into_scalar())
    }

    fn size(&self) -> Option<usize> {
        Some(self.layout.start.len())
    }

    fn precision(&self) -> f64 {
        self.layout.precision
    }
}

impl ModuleVisitor for Layout {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if param.is_require_grad()
            && param.shape().num_elements() > 0
            && !self.places.contains_key(&param.id)
        {
            let first = self.start.len();
            self.start.extend(param.to_data().iter::<f64>());
            self.places.insert(param.id, first..self.start.len());
            let epsilon = param.dtype().finfo().map_or(0.0, |float| float.epsilon);
            self.precision = self.precision.max(epsilon);
        }
    }
}

struct Place<'a> {
    layout: &'a Layout,
    x: &'a [f64],
    /// Every use of a tied parameter gets the same tensor, so that their gradients add up.
    made: HashMap<ParamId, Box<dyn Any>>,
}

impl ModuleMapper for Place<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(place) = self.layout.places.get(&param.id) else {
            return param;
        };
        let (id, old, mapper) = param.consume();
        let made = self.made.entry(id).or_insert_with(|| {
            let data = TensorData::new(self.x[place.clone()].to_vec(), old.shape())
                .convert_dtype(old.dtype());
            Box::new(Tensor::<D>::from_data(data, (&old.device(), old.dtype())).require_grad())
        });
        let tensor = made
            .downcast_ref::<Tensor<D>>()
            .expect("a parameter id has one rank");
        Param::from_mapped_value(id, tensor.clone(), mapper)
    }
}

struct Gather<'a> {
    layout: &'a Layout,
    grads: Gradients,
    gradient: &'a mut [f64],
}

impl ModuleVisitor for Gather<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(place) = self.layout.places.get(&param.id)
            && let Some(grad) = param.grad_remove(&mut self.grads)
        {
            for (element, value) in self.gradient[place.clone()]
                .iter_mut()
                .zip(grad.to_data().iter())
            {
                *element = value;
            }
        }
    }
}
