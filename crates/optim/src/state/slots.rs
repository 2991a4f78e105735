//! The tensors of a state one by one, however they are stored.

use burn::backend::{DispatchTensor, TensorMetadata};
use burn::tensor::Device;

use super::fit::{check_blocks, check_shape};
use super::{Codec, PLACES, Places, RESIDUE, StateSpec, Status, Stored, TensorState};

impl TensorState {
    /// The places that hold a tensor, each with its name and its bytes.
    pub fn held(&self) -> impl Iterator<Item = (usize, &'static str, usize)> {
        let bytes = match &self.status {
            Status::Loaded(data) => sizes(data, |data| data.num_elements() * data.dtype().size()),
            _ => sizes(&self.tensors, |tensor| {
                tensor.shape().num_elements() * tensor.dtype().size()
            }),
        };
        let schema = self.schema;
        (0..PLACES).filter_map(move |place| Some((place, schema.name_of(place), bytes[place]?)))
    }

    pub fn holds(&self, place: usize) -> bool {
        self.held().any(|(held, ..)| held == place)
    }

    /// Those of all its tensors.
    pub fn bytes(&self) -> usize {
        let apart = self.new_rows.iter().flat_map(|rows| &rows.apart);
        let of_new_rows: usize = apart.map(|apart| apart.state.bytes()).sum();
        self.held().map(|(_, _, bytes)| bytes).sum::<usize>() + of_new_rows
    }

    /// Puts the tensors on `device`, also those that wait in a record's data.
    pub fn bring_to(&mut self, device: &Device) {
        self.move_to(device);
        self.place(device.clone().inner().as_dispatch());
    }

    /// The tensor at a place that holds one, in full. Packed blocks have no shape, so they take the
    /// one that they were last stepped in, or else that of `spec`. A residue includes that of the new rows.
    pub fn slot(
        &self,
        place: usize,
        spec: &StateSpec,
        device: &Device,
        codec: &Codec,
    ) -> Result<DispatchTensor, String> {
        let spec = self.last_spec().unwrap_or(spec);
        let mut state = self.clone();
        state.bring_to(device);
        let whole = match state.tensors[place].take().expect("the place is held") {
            Stored::Full(tensor) => tensor,
            Stored::Packed(packed) => {
                check_blocks(spec, place, &packed)?;
                codec.unpack_whole(&packed, spec.shape.clone())
            }
        };
        match state.new_rows {
            Some(rows) if place == RESIDUE && rows.are_of(&whole.shape()) => {
                rows.put_residues(whole, spec, device, codec)
            }
            _ => Ok(whole),
        }
    }

    /// Puts `tensor`, which is on `device`, in a place. The next [`refit`](Self::refit) stores it as the
    /// options say.
    pub fn replace(
        &mut self,
        place: usize,
        tensor: DispatchTensor,
        spec: &StateSpec,
        device: &Device,
        codec: &Codec,
    ) -> Result<(), String> {
        check_shape(spec, place, Some(tensor.shape()))?;
        self.bring_to(device);
        // Blocks of a parameter that has since been resized must not pass for those of its new shape.
        if let Some(old) = self.last_spec().filter(|old| old.shape != spec.shape) {
            let shape = old.shape.clone();
            for stored in self.tensors.iter_mut().flatten() {
                if let Stored::Packed(packed) = stored {
                    *stored = Stored::Full(codec.unpack_whole(packed, shape.clone()));
                }
            }
        }
        self.new_rows.take_if(|rows| !rows.are_of(&spec.shape));
        self.tensors[place] = Some(Stored::Full(tensor));
        self.status = Status::Placed;
        Ok(())
    }

    pub(super) fn last_spec(&self) -> Option<&StateSpec> {
        match &self.status {
            Status::Fitted(spec) => Some(spec),
            _ => None,
        }
    }
}

fn sizes<T>(places: &Places<Stored<T>>, bytes: fn(&T) -> usize) -> Places<usize> {
    (places.each_ref()).map(|place| Some(place.as_ref()?.tensors().map(bytes).sum()))
}
