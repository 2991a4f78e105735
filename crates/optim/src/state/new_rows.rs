//! The rows of a parameter that are younger than the rest.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::{Device, Shape};

use super::{Codec, RESIDUE, RowSet, Schema, StateSpec, TensorState};

#[derive(Clone, Debug)]
pub(crate) struct NewRows {
    /// For each axis, whether each of its rows is new. An element is new if it lies in any such row.
    pub are_new: Vec<Vec<bool>>,
    /// The states that began with them. There is one for the whole parameter, or one for each axis that has new rows.
    pub apart: Vec<Apart>,
}

#[derive(Clone, Debug)]
pub(crate) struct Apart {
    /// The axis whose new rows it is for. With none it is for the whole parameter, as a method with norms needs it, and
    /// only the new rows' part of it counts.
    pub axis: Option<usize>,
    pub state: TensorState,
}

impl NewRows {
    /// They have taken no step yet. `None` if no row is new.
    pub fn begin(
        are_new: Vec<Vec<bool>>,
        schema: &'static Schema,
        is_per_element: bool,
    ) -> Option<Box<Self>> {
        let axes = match Vec::from_iter(Self::axes(&are_new).map(Some)) {
            none if none.is_empty() => return None,
            axes if is_per_element => axes,
            _ => vec![None],
        };
        let state = TensorState::new(schema);
        let apart = axes
            .into_iter()
            .map(|axis| Apart {
                axis,
                state: state.clone(),
            })
            .collect();
        Some(Box::new(Self { are_new, apart }))
    }

    /// Those that have new rows.
    pub(super) fn axes(are_new: &[Vec<bool>]) -> impl Iterator<Item = usize> {
        (0..are_new.len()).filter(|&axis| are_new[axis].contains(&true))
    }

    pub fn steps(&self) -> u64 {
        self.apart[0].state.steps
    }

    pub(super) fn are_of(&self, shape: &Shape) -> bool {
        self.are_new.iter().map(Vec::len).eq(shape.iter().copied())
    }

    /// Those of each axis that has some. They overlap where two axes do.
    pub fn sets(&self) -> Vec<RowSet> {
        Self::axes(&self.are_new)
            .map(|axis| RowSet::new(axis, &self.are_new[axis]))
            .collect()
    }

    /// The `residue` of a parameter with this `spec`, with these rows' own in their place.
    pub(super) fn put_residues(
        &self,
        mut residue: DispatchTensor,
        spec: &StateSpec,
        device: &Device,
        codec: &Codec,
    ) -> Result<DispatchTensor, String> {
        let (sets, mut spec) = (self.sets(), spec.clone());
        for apart in self.apart.iter().filter(|apart| apart.state.holds(RESIDUE)) {
            spec.shape = apart.share_of(&residue, &sets).shape();
            let own = apart.state.slot(RESIDUE, &spec, device, codec)?;
            for (set, values) in apart.results(own, &sets) {
                residue = set.put(residue, values);
            }
        }
        Ok(residue)
    }

    /// `new` in these rows, and `old` in the rest.
    pub fn choose(&self, old: DispatchTensor, new: &DispatchTensor) -> DispatchTensor {
        (self.sets().iter()).fold(old, |old, set| set.put(old, set.of(new)))
    }
}

impl Apart {
    /// Those of all `sets` that it is for.
    pub fn own<'a>(&self, sets: &'a [RowSet]) -> impl Iterator<Item = &'a RowSet> + use<'a> {
        let axis = self.axis;
        sets.iter()
            .filter(move |set| axis.is_none_or(|axis| axis == set.axis))
    }

    /// What it steps of a tensor of the parameter's shape.
    pub fn share_of(&self, tensor: &DispatchTensor, sets: &[RowSet]) -> DispatchTensor {
        match self.own(sets).next().filter(|_| self.axis.is_some()) {
            Some(set) => set.of(tensor),
            None => tensor.clone(),
        }
    }

    /// The values that count of a tensor in the shape of its [share](Self::share_of), each with their rows.
    pub fn results<'a>(
        &self,
        tensor: DispatchTensor,
        sets: &'a [RowSet],
    ) -> Vec<(&'a RowSet, DispatchTensor)> {
        let values = |set: &'a RowSet| match self.axis {
            Some(_) => Some((set, tensor.clone())),
            None => set.is_in(&tensor).then(|| (set, set.of(&tensor))),
        };
        self.own(sets).filter_map(values).collect()
    }
}
