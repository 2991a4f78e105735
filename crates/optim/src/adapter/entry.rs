//! A parameter's state, with the options that it is stepped under.

use super::Recipe;
use crate::state::TensorState;

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub state: TensorState,
    /// `None` between loading a record and the next step: Burn loads state by its type alone.
    pub recipe: Option<Recipe>,
    /// Whether it keeps that recipe whichever optimizer steps it. Burn chooses the group of state that
    /// is handed back anew, by a path that differs if a part of the model was stepped alone.
    pub is_pinned: bool,
}

impl Entry {
    pub(super) fn new(state: TensorState) -> Box<Self> {
        Box::new(Self {
            state,
            recipe: None,
            is_pinned: false,
        })
    }

    /// The recipe for a step by the optimizer of the `stepping` one.
    pub(super) fn under(&mut self, stepping: &Recipe) -> (&Recipe, &mut TensorState) {
        (self.recipe).take_if(|recipe| !self.is_pinned && !recipe.is(stepping));
        let recipe = self.recipe.get_or_insert_with(|| stepping.clone());
        (recipe, &mut self.state)
    }
}
