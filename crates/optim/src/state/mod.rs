//! What an optimizer remembers about one parameter.

mod burn_record;
mod fit;
mod leaves;
mod new_rows;
mod packed;
mod pieces;
mod record;
mod repack;
mod resize;
mod rows;
mod schema;
mod slots;
mod spec;
mod stored;
mod types;
mod zeros;

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use burn::backend::ops::{FloatTensorOps, IntTensorOps};
use burn::backend::{Dispatch, DispatchDevice, DispatchTensor};
use burn::tensor::{Device, TensorData};

use crate::rule::MAX_SCALARS;

pub use burn_record::BurnRecord;
pub(crate) use new_rows::{Apart, NewRows};
pub use packed::StatePrecision;
pub(crate) use packed::{BLOCK, Code, Codec, Packed};
pub(crate) use pieces::{any_in_pieces, from_pieces};
pub(crate) use rows::{RowSet, Rows};
pub use schema::Schema;
pub(crate) use spec::{Extent, StateSpec};
pub(crate) use stored::{AVERAGE, PLACES, Places, PlacesMut, RESIDUE, Stored};
pub(crate) use types::{cast, is_half, largest, mask_type, widened, working_type};
pub(crate) use zeros::zeros;

#[derive(Clone, Debug)]
pub(crate) struct TensorState {
    schema: &'static Schema,
    pub steps: u64,
    /// The steps that are in the average.
    pub averaged_steps: u64,
    /// Where the latest step read its scheduled options, if not at the parameter's own count.
    pub scheduled_at: Option<u64>,
    pub scalars: [f64; MAX_SCALARS],
    pub tensors: Places<Stored>,
    pub new_rows: Option<Box<NewRows>>,
    /// What the GPU kernel has learned of the parameter's place in a step. It is in no record.
    pub is_last: Option<Arc<AtomicBool>>,
    status: Status,
    /// Several of Burn's optimizers write the same record, so each of their equals may take it.
    is_burns: bool,
}

#[derive(Clone, Debug)]
enum Status {
    New,
    /// Read from a record. Burn offers only the default device then, which may be another backend
    /// than the parameter's and lack its float type, so the data waits here for the first step.
    Loaded(Arc<Places<Stored<TensorData>>>),
    /// The tensors are on a device, but have not been checked against the parameter.
    Placed,
    /// The tensors are on the parameter's device, and were found to meet this spec.
    Fitted(StateSpec),
}

impl TensorState {
    pub fn new(schema: &'static Schema) -> Self {
        Self {
            schema,
            steps: 0,
            averaged_steps: 0,
            scheduled_at: None,
            scalars: [0.0; MAX_SCALARS],
            tensors: Places::default(),
            new_rows: None,
            is_last: None,
            status: Status::New,
            is_burns: false,
        }
    }

    fn loaded(schema: &'static Schema, data: Places<Stored<TensorData>>, is_burns: bool) -> Self {
        let data = mapped(data, |data, _| settled(data));
        Self {
            status: Status::Loaded(Arc::new(data)),
            is_burns,
            ..Self::new(schema)
        }
    }

    pub fn move_to(&mut self, device: &Device) {
        for apart in self.new_rows.iter_mut().flat_map(|rows| &mut rows.apart) {
            apart.state.move_to(device);
        }
        // Sharded training names a device with autodiff, which state never has.
        let device = device.clone().inner();
        let device = device.as_dispatch();
        let first = self.tensors.iter().flatten().next();
        if first.is_none_or(|first| first.device() == *device) {
            return;
        }
        let moved = |tensor, is_float| match is_float {
            true => Dispatch::float_to_device(tensor, device),
            false => Dispatch::int_to_device(tensor, device),
        };
        self.tensors = mapped(take(&mut self.tensors), moved);
    }

    /// Makes tensors on `device` of what was read from a record.
    fn place(&mut self, device: &DispatchDevice) {
        let Status::Loaded(data) = &self.status else {
            return;
        };
        let data = data.clone();
        self.status = Status::Placed;
        self.tensors = mapped(Arc::unwrap_or_clone(data), |data, is_float| {
            placed(data, is_float, device)
        });
    }

    /// Where the latest step read its scheduled options, or where the first will.
    pub fn latest_step(&self) -> u64 {
        (self.scheduled_at).unwrap_or(self.steps.saturating_sub(1))
    }

    /// Counts a step.
    pub fn advance(&mut self) {
        self.steps = self.steps.saturating_add(1);
        for (place, stored) in self.tensors.iter_mut().enumerate() {
            if let Some(Stored::Packed(packed)) = stored {
                packed.seed = packed::seed(self.steps, place);
            }
        }
    }
}

fn mapped<T, U>(places: Places<Stored<T>>, of: impl Fn(T, bool) -> U) -> Places<Stored<U>> {
    places.map(|place| Some(place?.map(&of)))
}

fn placed(data: TensorData, is_float: bool, device: &DispatchDevice) -> DispatchTensor {
    match is_float {
        true => Dispatch::float_from_data(data, device),
        false => Dispatch::int_from_data(data, device),
    }
}

/// Burn reads a file or a GPU's buffer only when its bytes are first used. By then the file may be gone, and
/// a step may have overwritten the buffer.
fn settled(data: TensorData) -> TensorData {
    _ = data.as_bytes();
    data
}

fn other_kind(writer: &str, reader: &Schema) -> String {
    let reader = reader.label();
    format!("optimizer state of `{writer}` cannot be used by `{reader}`")
}
