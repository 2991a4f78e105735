use burn::tensor::{DType, Shape};

use super::{AVERAGE, RESIDUE, Schema, is_half};
use crate::rule::MAX_SLOTS;

/// The state that an optimizer with certain options keeps for a certain parameter.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Needs {
    pub schema: &'static Schema,
    pub slots: [Extent; MAX_SLOTS],
    pub has_average: bool,
    pub shape: Shape,
    pub dtype: DType,
}

/// How many values a slot has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    Unused,
    PerElement,
}

impl Needs {
    /// `None` if that place is not needed.
    pub(super) fn shape_at(&self, place: usize) -> Option<Shape> {
        let is_needed = match place {
            RESIDUE => is_half(self.dtype),
            AVERAGE => self.has_average,
            _ => self.slots[place] == Extent::PerElement,
        };
        is_needed.then(|| self.shape.clone())
    }
}
