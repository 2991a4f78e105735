use std::ops::Deref;

use burn::module::Module;
use burn::optim::ModuleOptimizer;
use burn::tensor::Tensor;

use super::read::gather;
use super::{ParamState, StateError};
use crate::adapter::access::States;

/// Calls `edit` on each state that [`read_state`](crate::read_state) would list, and then makes all of
/// its changes or, after an error, none. Clones of `optimizer` are not touched. An optimizer that has taken no step has
/// no state to edit: [`start_state`](crate::start_state) gives it one.
///
/// ```
/// use burn::{nn::LinearConfig, optim::GradientsParams, prelude::*};
/// use descent_optim::{AdamConfig, edit_state, read_state};
///
/// let device = Device::default().autodiff();
/// let (model, mut optimizer) = (LinearConfig::new(4, 2).init(&device), AdamConfig::new().init());
/// let loss = model.forward(Tensor::<2>::ones([1, 4], &device)).sum();
/// let grads = GradientsParams::from_grads(loss.backward(), &model);
/// let model = optimizer.step(0.001, model, grads);
///
/// edit_state(&mut optimizer, &model, |state| match state.path() {
///     "weight" => state.set_slot("mean", state.slot::<2>("mean")? * 0.5),
///     _ => Ok(state.reset()),
/// })?;
/// assert_eq!(read_state(&optimizer, &model).len(), 1);
/// # Ok::<(), descent_optim::StateError>(())
/// ```
///
/// # Errors
///
/// The first that `edit` returns; if an edited state does not fit its parameter; or if the state of
/// another library's optimizer [would not come through](StateError::NotReloadable) unchanged.
pub fn edit_state(
    optimizer: &mut ModuleOptimizer,
    model: &impl Module,
    mut edit: impl FnMut(&mut StateEditor) -> Result<(), StateError>,
) -> Result<(), StateError> {
    let (mut states, mut is_changed) = (States::of(optimizer), false);
    for state in gather(&mut states, model) {
        let change = Change::Nothing;
        let mut editor = StateEditor { state, change };
        edit(&mut editor)?;
        is_changed |= editor.finish(&mut states)?;
    }
    if is_changed {
        *optimizer = (states.hand_back()).map_err(|id| StateError::not_reloadable(id, model))?;
    }
    Ok(())
}

/// The state of one parameter during [`edit_state`]. It reads as a [`ParamState`].
#[derive(Debug)]
pub struct StateEditor {
    state: ParamState,
    change: Change,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Change {
    Nothing,
    Slots,
    Reset,
}

impl StateEditor {
    /// Drops all of the state, so that the parameter's next step is a first one. That outranks any
    /// slot that is set.
    pub fn reset(&mut self) {
        self.change = Change::Reset;
    }

    /// Replaces the tensor of that name. It is moved to the parameter's device, and stored in the
    /// state's type and precision. The count of steps stays.
    ///
    /// It must fit the parameter as the model has it now. To resize one, [`append_rows`](crate::append_rows) and
    /// [`keep_rows`](crate::keep_rows) are simpler than replacing all its slots.
    ///
    /// # Errors
    ///
    /// If there is no such slot, or if `values` has another shape than the parameter needs.
    pub fn set_slot<const D: usize>(
        &mut self,
        name: &str,
        values: Tensor<D>,
    ) -> Result<(), StateError> {
        let (place, state) = (self.place_of(name)?, &mut self.state);
        let values = values.inner().dequantize().to_device(&state.device);
        state.replace(place, values.into_dispatch())?;
        self.change = self.change.max(Change::Slots);
        Ok(())
    }

    /// Returns whether it changed `states`.
    fn finish(mut self, states: &mut States<'_>) -> Result<bool, StateError> {
        let state = &mut self.state;
        match self.change {
            Change::Nothing => return Ok(false),
            Change::Reset => states.set(state.id(), None),
            Change::Slots => {
                state.fit()?;
                states.set(state.id(), Some(self.state.entry));
            }
        }
        Ok(true)
    }
}

impl Deref for StateEditor {
    type Target = ParamState;

    fn deref(&self) -> &ParamState {
        &self.state
    }
}
