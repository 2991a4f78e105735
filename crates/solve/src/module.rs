//! A Burn module as a problem.

use std::any::Any;
use std::collections::HashMap;
use std::ops::Range;

use burn::module::{Flag, Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::{Gradients, Tensor, TensorData};
use descent_module::{detached, detached_unless_tied, in_mode_of, is_trainable};

use crate::error::{Result, check_size};
use crate::{Problem, Solution, Solver};

impl Solver {
    /// Fits the trainable parameters of `module` to `loss`, and returns it with its modes, ids, float
    /// types, frozen parameters and running statistics as they were.
    ///
    /// A part in `valid()` mode stays as it is, unless the whole module is in that mode. Then it is
    /// fitted so, with dropout off and batch norm on its running statistics. A module that is off
    /// autodiff and has no such layer is returned on autodiff, ready for training.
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
    /// Whether the module is in validation form, so that no parameter requires a gradient as it is.
    is_valid: bool,
}

impl<M: Module, L: FnMut(&M) -> Tensor<1>> ModuleProblem<M, L> {
    /// `loss` returns a tensor of one element.
    pub fn new(module: M, loss: L) -> Self {
        let mut mode = Mode::default();
        module.visit(&mut mode);
        let module = match mode.is_on_autodiff || mode.is_switched_off {
            true => detached_unless_tied(&module),
            false => module.train(),
        };
        let mut layout = Layout {
            is_valid: !mode.is_on_autodiff && mode.is_switched_off,
            ..Layout::default()
        };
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
        Ok(self.place(detached_unless_tied(&self.module), x, false))
    }

    /// A module to evaluate the loss on, whose running statistics are thrown away with it.
    fn trial(&self, x: &[f64]) -> M {
        self.place(detached(&self.module), x, true)
    }

    fn place(&self, module: M, x: &[f64], is_trial: bool) -> M {
        module.map(&mut Place {
            layout: &self.layout,
            x,
            is_trial,
            made: HashMap::new(),
        })
    }
}

impl<M: Module, L: FnMut(&M) -> Tensor<1>> Problem for ModuleProblem<M, L> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let module = self.trial(x);
        let loss = (self.loss)(&module);
        module.visit(&mut Gather {
            layout: &self.layout,
            grads: loss.backward(),
            gradient,
        });
        loss.into_scalar()
    }

    fn loss(&mut self, x: &[f64]) -> Option<f64> {
        let module = self.trial(x);
        Some((self.loss)(&module).into_scalar())
    }

    fn size(&self) -> Option<usize> {
        Some(self.layout.start.len())
    }

    fn precision(&self) -> f64 {
        self.layout.precision
    }
}

#[derive(Default)]
struct Mode {
    /// Whether any parameter is.
    is_on_autodiff: bool,
    /// Whether `valid` has switched off a dropout or a batch norm.
    is_switched_off: bool,
}

impl ModuleVisitor for Mode {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.is_on_autodiff |= param.lazy_device().is_autodiff();
    }

    fn visit_flag(&mut self, flag: &Param<Flag>) {
        self.is_switched_off |= !flag.is_enabled() && flag.clone().train().is_enabled();
    }
}

impl Layout {
    /// A frozen clone of a parameter has its id, but is not fitted.
    fn fits<const D: usize>(&self, param: &Param<Tensor<D>>) -> bool {
        match self.is_valid {
            true => is_trainable(param),
            false => param.is_require_grad(),
        }
    }

    fn place_of<const D: usize>(&self, param: &Param<Tensor<D>>) -> Option<Range<usize>> {
        let place = self.places.get(&param.id)?;
        self.fits(param).then(|| place.clone())
    }
}

impl ModuleVisitor for Layout {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if self.fits(param)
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
    /// Whether the parameters are to require a gradient in any mode.
    is_trial: bool,
    /// Every use of a tied parameter gets the same tensor, so that their gradients add up.
    made: HashMap<ParamId, Box<dyn Any>>,
}

impl ModuleMapper for Place<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(place) = self.layout.place_of(&param) else {
            return param;
        };
        let (id, old, mapper) = param.consume();
        let made = self.made.entry(id).or_insert_with(|| {
            let data =
                TensorData::new(self.x[place].to_vec(), old.shape()).convert_dtype(old.dtype());
            let values = Tensor::<D>::from_data(data, (&old.device(), old.dtype()));
            Box::new(match self.is_trial {
                true => values.autodiff().require_grad(),
                false => in_mode_of(&old, values),
            })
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
        if let Some(place) = self.layout.place_of(param)
            && let Some(grad) = param.grad_remove(&mut self.grads)
        {
            for (element, value) in self.gradient[place].iter_mut().zip(grad.to_data().iter()) {
                *element = value;
            }
        }
    }
}
