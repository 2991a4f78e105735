//! State in the shape of the model, which is how other libraries' files hold it.

use std::collections::HashMap;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::{Bool, Tensor};
use descent_module::detached;

use super::weights::{Weights, by_id};
use super::{ParamState, StateError, read_state};
use crate::executor::CODEC;
use crate::rule::MAX_SLOTS;
use crate::state::{AVERAGE, PLACES, TensorState, any_in_pieces, cast, working_type};

/// A copy of `model` in which each trained parameter has the values of its slot of that `name`, in f32 at least. Frozen
/// parameters and running statistics keep their own values.
///
/// Save the copy as you save the weights, for instance with `burn-store`, which then renames and transposes both
/// alike. [`start_state`] is the way back.
///
/// ```
/// use burn::{nn::LinearConfig, optim::GradientsParams, prelude::*};
/// use descent_optim::{SgdConfig, slot_as_model};
///
/// let device = Device::default().autodiff();
/// let (model, mut optimizer) = (LinearConfig::new(1, 1).init(&device), SgdConfig::new().with_momentum(0.9).init());
/// let loss = model.forward(Tensor::<2>::full([1, 1], 3.0, &device)).sum();
/// let grads = GradientsParams::from_grads(loss.backward(), &model);
/// let model = optimizer.step(0.1, model, grads);
///
/// let velocity = slot_as_model(&optimizer, &model, "velocity")?;
/// assert_eq!(velocity.weight.val().into_scalar::<f32>(), 3.0);
/// # Ok::<(), descent_optim::StateError>(())
/// ```
///
/// # Errors
///
/// If a trained parameter has no such slot, no state of Descent's at all, or new rows that have taken no step.
pub fn slot_as_model<M: Module>(
    optimizer: &ModuleOptimizer,
    model: &M,
    name: &str,
) -> Result<M, StateError> {
    let states = by_id(read_state(optimizer, model));
    Weights::of(model).put_into(detached(model), |weight| match states.get(&weight.id) {
        _ if !weight.is_trained => Ok(weight.values.clone()),
        Some(state) => state.clone().with_new_rows(&weight.values)?.tensor(state.place_of(name)?),
        None => Err(weight.misfit(format!(
            "it has no `{name}`, because none of Descent's optimizers has stepped it; freeze it to leave it out"
        ))),
    })
}

/// Gives each trained parameter of `model` a state that has taken so many `steps`, as for a run that began in PyTorch.
///
/// Each of the `slots` is a name, as [`read_state`] shows it, and a copy of the model that has the slot's values at the
/// parameters' paths. All of the optimizer's own slots must be given. `average` and `residue` may be, and otherwise
/// stay as they are. `model` must be the one that the optimizer steps, since its paths choose the groups.
///
/// ```
/// use burn::{module::Param, prelude::*};
/// use descent_optim::{AdamWConfig, read_state, start_state};
///
/// let device = Device::default().autodiff();
/// let [model, mean, mean_square] = [1.0, -0.5, 0.25].map(|v| Param::from_tensor(Tensor::<1>::full([3], v, &device)));
/// let mut optimizer = AdamWConfig::new().init();
/// start_state(&mut optimizer, &model, 1_000, &[("mean", &mean), ("mean_square", &mean_square)])?;
/// assert_eq!(read_state(&optimizer, &model)[0].steps(), 1_000);
/// # Ok::<(), descent_optim::StateError>(())
/// ```
///
/// # Errors
///
/// If a slot is missing, unknown or given twice; if its values have another shape, are not finite, or are negative in
/// a mean square; if another library's optimizer steps a parameter; or if the optimizer also keeps numbers that no
/// slot holds, as schedule-free AdamW does. The optimizer is unchanged then.
pub fn start_state<M: Module>(
    optimizer: &mut ModuleOptimizer,
    model: &M,
    steps: u64,
    slots: &[(&str, &M)],
) -> Result<(), StateError> {
    let by_path = |copy| -> HashMap<_, _> {
        let weights = Weights::of(copy).0.into_iter();
        weights.map(|weight| (weight.path, weight.values)).collect()
    };
    let slots = Vec::from_iter(slots.iter().map(|&(name, copy)| (name, by_path(copy))));
    let weights = Weights::of(model);
    weights.with_states(optimizer, model, |states| {
        let (mut first, mut known) = (None, Vec::new());
        for weight in weights.trained() {
            let state = states.get_mut(&weight.id).expect("it is trained");
            state.read_options_at(steps.saturating_sub(1));
            let mut started = TensorState::new(state.spec.schema);
            for place in (0..PLACES).filter(|&place| state.spec.shape_at(place).is_some()) {
                let name = state.spec.schema.name_of(place);
                let mut given = slots.iter().filter(|(given, _)| *given == name);
                let values = match (given.next(), given.next()) {
                    (Some((_, copy)), None) => copy.get(&weight.path).cloned(),
                    (Some(_), Some(_)) => {
                        return Err(weight.misfit(format!("its `{name}` is given twice")));
                    }
                    (None, _) => None,
                };
                state.start_slot(&mut started, place, values, steps)?;
                known.extend(Some(name).filter(|name| !known.contains(name)));
            }
            state.start_from(started, steps)?;
            first.get_or_insert(&weight.path);
        }
        match (first, slots.iter().find(|(name, _)| !known.contains(name))) {
            (Some(path), Some((name, _))) => Err(StateError::UnknownSlot {
                parameter: path.clone(),
                name: (*name).to_owned(),
                known,
            }),
            _ => Ok(()),
        }
    })
}

impl ParamState {
    /// New rows have zeros in its slots until they join, which elsewhere would pass for moments.
    fn with_new_rows(mut self, param: &DispatchTensor) -> Result<Self, StateError> {
        if self.entry.state.new_rows.is_some() {
            self.fit()?;
            self.recipe.join_early(&mut self.entry.state, param);
        }
        match self.entry.state.new_rows {
            None => Ok(self),
            Some(_) => {
                Err(self.misfit("its new rows have no state until their first step".to_owned()))
            }
        }
    }

    /// Fills a place of the state that will take its own place.
    fn start_slot(
        &self,
        started: &mut TensorState,
        place: usize,
        given: Option<DispatchTensor>,
        steps: u64,
    ) -> Result<(), StateError> {
        let (old, name) = (&self.entry.state, self.spec.schema.name_of(place));
        let (values, averaged_steps) = match given {
            Some(values) => {
                let average = self.recipe.common.average;
                let averaged_steps = average.map_or(0, |average| average.updates_in(steps));
                (self.checked(place, values)?, averaged_steps)
            }
            None if place < MAX_SLOTS => {
                return Err(self.misfit(format!("its `{name}` is not given")));
            }
            None if old.holds(place) => (self.tensor(place)?, old.averaged_steps),
            None => return Ok(()),
        };
        if place == AVERAGE {
            started.averaged_steps = averaged_steps;
        }
        (started.replace(place, values, &self.spec, &self.device, &CODEC))
            .map_err(|reason| self.misfit(reason))
    }

    /// The `values` for a place, on the parameter's device and in the state's type.
    fn checked(&self, place: usize, values: DispatchTensor) -> Result<DispatchTensor, StateError> {
        let (schema, shape) = (self.spec.schema, values.shape());
        let name = schema.name_of(place);
        if let Some(needed) = self.spec.shape_at(place).filter(|needed| *needed != shape) {
            let (given, needed) = (&shape[..], &needed[..]);
            return Err(self.misfit(format!(
                "its `{name}` is given in the shape {given:?}, not {needed:?}"
            )));
        }
        let values = Tensor::<1>::from_dispatch(values)
            .dequantize()
            .into_dispatch();
        // Cast first, because the parameter's backend may lack the other type.
        let values = cast(values, working_type(self.spec.dtype));
        let values = Dispatch::float_to_device(values, self.device.as_dispatch());
        let Some(slot) = schema.slots.get(place) else {
            return Ok(values);
        };
        let any = |test: fn(Tensor<1>) -> Tensor<1, Bool>| {
            any_in_pieces(shape.clone(), |piece| test(piece.flat(&values)))
        };
        if any(|values| values.is_finite().bool_not()) {
            return Err(self.misfit(format!("its `{name}` has a value that is not finite")));
        }
        if slot.is_never_negative && any(|values| values.lower_elem(0.0)) {
            return Err(self.misfit(format!("its `{name}` has a negative value")));
        }
        Ok(values)
    }

    fn start_from(&mut self, mut started: TensorState, steps: u64) -> Result<(), StateError> {
        let (old, scalars) = (&self.entry.state, self.spec.schema.scalars);
        if !scalars.is_empty() && old.steps != steps {
            let (kind, scalars) = (self.kind(), scalars.join("` and `"));
            return Err(self.misfit(format!(
                "`{kind}` also keeps `{scalars}`, which no slot can give"
            )));
        }
        (started.steps, started.scalars) = (steps, old.scalars);
        self.entry.state = started;
        self.fit()
    }
}
