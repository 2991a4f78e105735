use std::collections::HashSet;
use std::fmt;

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::module::{Module, Param, ParamId};
use burn::optim::ModuleOptimizer;
use burn::tensor::{DType, Device, Tensor};

use super::StateError;
use crate::adapter::access::States;
use crate::adapter::{Entry, Recipe};
use crate::executor::CODEC;
use crate::module::parameters::{Place, Visitor, visit};
use crate::rule::MAX_SLOTS;
use crate::state::{RESIDUE, StateSpec};

/// The state that Descent's optimizers in `optimizer` keep for the parameters of `model`, in the
/// model's order.
///
/// State is found by parameter id, so `model` may also be one layer or one `Param`. A tied parameter is
/// listed once. One that has not been stepped, or that another library's optimizer steps, is left out.
///
/// No tensor of Descent's is copied. So drop the result before the next step, which would otherwise
/// have to copy the state in order to write it.
///
/// ```
/// use burn::{nn::LinearConfig, optim::GradientsParams, prelude::*};
/// use descent_optim::{AdamConfig, read_state};
///
/// let device = Device::default().autodiff();
/// let (model, mut optimizer) = (LinearConfig::new(4, 2).init(&device), AdamConfig::new().init());
/// let loss = model.forward(Tensor::<2>::ones([1, 4], &device)).sum();
/// let grads = GradientsParams::from_grads(loss.backward(), &model);
/// let model = optimizer.step(0.001, model, grads);
///
/// let states = read_state(&optimizer, &model);
/// let weight = &states[0];
/// assert_eq!((weight.path(), weight.kind(), weight.steps()), ("weight", "adam", 1));
/// assert_eq!(weight.slot_names(), ["mean", "mean_square"]);
/// assert_eq!(weight.slot::<2>("mean")?.dims(), [4, 2]);
/// assert_eq!(states.iter().map(|state| state.bytes()).sum::<usize>(), 8 * 10);
/// # Ok::<(), descent_optim::StateError>(())
/// ```
pub fn read_state(optimizer: &ModuleOptimizer, model: &impl Module) -> Vec<ParamState> {
    gather(&mut States::of(optimizer), model)
}

/// The state of one parameter, from [`read_state`].
#[derive(Clone)]
pub struct ParamState {
    id: ParamId,
    path: String,
    pub(super) device: Device,
    pub(super) spec: StateSpec,
    /// The options of its latest step.
    pub(super) recipe: Recipe,
    pub(super) entry: Entry,
}

impl ParamState {
    /// The parameter's id.
    pub fn id(&self) -> ParamId {
        self.id
    }

    /// The parameter's path in the model that was given, such as `blocks.0.weight`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The optimizer's name, such as `adamw`, or the [`KIND`](crate::Rule::KIND) of your own rule.
    pub fn kind(&self) -> &'static str {
        self.spec.schema.kind
    }

    /// The steps that this parameter has taken.
    pub fn steps(&self) -> u64 {
        self.entry.state.steps
    }

    /// The bytes of its tensors as they are stored, which for compact state is fewer than those of its
    /// [slots](Self::slot).
    pub fn bytes(&self) -> usize {
        self.entry.state.bytes()
    }

    /// The names of its tensors: the optimizer's own, then `residue` for a parameter in half
    /// precision, and `average`.
    pub fn slot_names(&self) -> Vec<&'static str> {
        self.places().map(|(_, name)| name).collect()
    }

    /// The tensor of that name, in the parameter's rank `D` and on its device, off autodiff. It is in
    /// f32, or in f64 for an f64 parameter; compact state is unpacked.
    ///
    /// # Errors
    ///
    /// If there is no such slot, or if `D` is not the parameter's rank.
    pub fn slot<const D: usize>(&self, name: &str) -> Result<Tensor<D>, StateError> {
        let tensor = self.tensor(self.place_of(name)?)?;
        match tensor.shape().len() {
            rank if rank == D => Ok(Tensor::from_dispatch(tensor)),
            rank => Err(self.misfit(format!("its `{name}` has rank {rank}, not {D}"))),
        }
    }

    /// That of a place which holds one.
    pub(super) fn tensor(&self, place: usize) -> Result<DispatchTensor, StateError> {
        let tensor = (self.entry.state).slot(place, &self.spec, &self.device, &CODEC);
        tensor.map_err(|reason| self.misfit(reason))
    }

    /// Puts `tensor`, which is on its device, in a place. The next [`fit`](Self::fit) stores it.
    pub(super) fn replace(
        &mut self,
        place: usize,
        tensor: DispatchTensor,
    ) -> Result<(), StateError> {
        let (state, spec, device) = (&mut self.entry.state, &self.spec, &self.device);
        let mut replaced = state.replace(place, tensor.clone(), spec, device, &CODEC);
        if place == RESIDUE && replaced.is_ok() {
            replaced = (self.recipe).share_residue(state, &tensor, spec.dtype, device);
        }
        replaced.map_err(|reason| self.misfit(reason))
    }

    /// Takes its scheduled options as they were at that `step`.
    pub(super) fn read_options_at(&mut self, step: u64) {
        let scheduled = self.entry.recipe.as_ref();
        self.recipe = scheduled.expect("it was gathered with one").at(step);
        self.spec = self.recipe.spec(self.spec.shape.clone(), self.spec.dtype);
    }

    /// Stores its tensors as its spec says.
    pub(super) fn fit(&mut self) -> Result<(), StateError> {
        let fitted = (self.recipe).refit(&mut self.entry.state, self.spec.clone(), &self.device);
        fitted.map_err(|reason| self.misfit(reason))
    }

    /// Without a residue or an average that the next step would drop, as after a cast.
    fn places(&self) -> impl Iterator<Item = (usize, &'static str)> {
        let held = self
            .entry
            .state
            .held()
            .map(|(place, name, _)| (place, name));
        held.filter(|&(place, _)| place < MAX_SLOTS || self.spec.shape_at(place).is_some())
    }

    pub(super) fn place_of(&self, name: &str) -> Result<usize, StateError> {
        let found = self.places().find(|(_, held)| *held == name);
        let unknown = || StateError::UnknownSlot {
            parameter: self.path.clone(),
            name: name.to_owned(),
            known: self.slot_names(),
        };
        found.map(|(place, ..)| place).ok_or_else(unknown)
    }

    pub(super) fn misfit(&self, reason: String) -> StateError {
        let parameter = self.path.clone();
        StateError::Misfit { parameter, reason }
    }
}

impl fmt::Debug for ParamState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParamState")
            .field("path", &self.path)
            .field("kind", &self.kind())
            .field("steps", &self.steps())
            .field("slots", &self.slot_names())
            .field("bytes", &self.bytes())
            .finish()
    }
}

pub(super) fn gather(states: &mut States<'_>, model: &impl Module) -> Vec<ParamState> {
    let mut gathering = Gathering {
        states,
        seen: HashSet::new(),
        found: Vec::new(),
    };
    visit(model, &mut gathering);
    gathering.found
}

struct Gathering<'a, 'b> {
    states: &'a mut States<'b>,
    seen: HashSet<ParamId>,
    found: Vec<ParamState>,
}

impl Visitor for Gathering<'_, '_> {
    fn float<const D: usize>(&mut self, place: &Place, param: &Param<Tensor<D>>) {
        if self.seen.insert(param.id)
            && let Some((recipe, entry)) = self.states.get(param)
        {
            // A parameter may have been quantized since its last step.
            let dtype = Some(param.dtype()).filter(DType::is_float);
            self.found.push(ParamState {
                id: param.id,
                path: place.path.clone(),
                device: param.device().inner(),
                spec: recipe.spec(param.shape(), dtype.unwrap_or(DType::F32)),
                recipe,
                entry: entry.clone(),
            });
        }
    }
}
