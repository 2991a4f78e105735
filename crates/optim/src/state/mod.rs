//! What an optimizer remembers about one parameter.

mod fit;
mod from_burn;
mod new_rows;
mod packed;
mod record;
mod schema;
mod slots;
mod spec;
mod types;

use std::mem::take;
use std::sync::Arc;

use burn::backend::ops::{FloatTensorOps, IntTensorOps};
use burn::backend::{Dispatch, DispatchDevice, DispatchTensor, TensorMetadata};
use burn::tensor::{Device, TensorData};

use crate::rule::{MAX_SCALARS, MAX_SLOTS};

pub use from_burn::BurnRecord;
pub(crate) use new_rows::NewRows;
pub use packed::StatePrecision;
pub(crate) use packed::{BLOCK, Code, Codec, Packed};
pub use schema::Schema;
pub(crate) use spec::{Extent, StateSpec};
pub(crate) use types::{cast, is_half, largest, mask_type, widened, working_type};

/// Where the rounding residue of a half-precision parameter is kept, after the rule's own slots.
pub(crate) const RESIDUE: usize = MAX_SLOTS;

/// Where the average of the parameter is kept.
pub(crate) const AVERAGE: usize = RESIDUE + 1;

pub(crate) const PLACES: usize = AVERAGE + 1;

/// A place that is not needed is `None`.
pub(crate) type Places<T> = [Option<T>; PLACES];

#[derive(Clone, Debug)]
pub(crate) struct TensorState {
    schema: &'static Schema,
    pub steps: u64,
    /// The steps that are in the average.
    pub averaged_steps: u64,
    pub scalars: [f64; MAX_SCALARS],
    pub tensors: Places<DispatchTensor>,
    /// The places that are not among the `tensors`, in order.
    pub packed: Vec<Packed>,
    pub new_rows: Option<Box<NewRows>>,
    /// What the GPU kernel has learned of the parameter's place in a step. It is in no record.
    #[cfg(feature = "cubecl")]
    pub is_last: Option<Arc<std::sync::atomic::AtomicBool>>,
    status: Status,
    /// Several of Burn's optimizers write the same record, so each of their equals may take it.
    is_burns: bool,
}

#[derive(Clone, Debug)]
enum Status {
    New,
    /// Read from a record. Burn offers only the default device then, which may be another backend
    /// than the parameter's and lack its float type, so the data waits here for the first step.
    Loaded(Arc<Data>),
    /// The tensors are on a device, but have not been checked against the parameter.
    Placed,
    /// The tensors are on the parameter's device, and were found to meet this spec.
    Fitted(StateSpec),
}

#[derive(Clone, Debug)]
struct Data {
    tensors: Places<TensorData>,
    packed: Vec<Packed<TensorData>>,
}

impl TensorState {
    pub fn new(schema: &'static Schema) -> Self {
        Self {
            schema,
            steps: 0,
            averaged_steps: 0,
            scalars: [0.0; MAX_SCALARS],
            tensors: Places::default(),
            packed: Vec::new(),
            new_rows: None,
            #[cfg(feature = "cubecl")]
            is_last: None,
            status: Status::New,
            is_burns: false,
        }
    }

    fn loaded(
        schema: &'static Schema,
        data: Places<TensorData>,
        packed: Vec<Packed<TensorData>>,
        is_burns: bool,
    ) -> Self {
        let (tensors, packed) = mapped(data, packed, |data, _| settled(data));
        let data = Data { tensors, packed };
        Self {
            status: Status::Loaded(Arc::new(data)),
            is_burns,
            ..Self::new(schema)
        }
    }

    pub fn move_to(&mut self, device: &Device) {
        if let Some(rows) = &mut self.new_rows {
            rows.state.move_to(device);
        }
        // Sharded training names a device with autodiff, which state never has.
        let device = device.clone().inner();
        let device = device.as_dispatch();
        let mut all = self
            .tensors
            .iter()
            .flatten()
            .chain(self.packed.iter().map(|packed| &packed.words));
        if all.next().is_none_or(|first| first.device() == *device) {
            return;
        }
        let moved = |tensor, is_float| match is_float {
            true => Dispatch::float_to_device(tensor, device),
            false => Dispatch::int_to_device(tensor, device),
        };
        (self.tensors, self.packed) =
            mapped(take(&mut self.tensors), take(&mut self.packed), moved);
    }

    /// Makes tensors on `device` of what was read from a record.
    fn place(&mut self, device: &DispatchDevice) {
        let Status::Loaded(data) = &self.status else {
            return;
        };
        let data = data.clone();
        self.status = Status::Placed;
        let Data { tensors, packed } = Arc::unwrap_or_clone(data);
        let placed = |data, is_float| match is_float {
            true => Dispatch::float_from_data(data, device),
            false => Dispatch::int_from_data(data, device),
        };
        (self.tensors, self.packed) = mapped(tensors, packed, placed);
    }

    /// Counts a step.
    pub fn advance(&mut self) {
        self.steps = self.steps.saturating_add(1);
        self.packed
            .iter_mut()
            .for_each(|packed| packed.step = self.steps);
    }
}

/// Maps every tensor of a state. `of` is told whether it has floats, and not packed words.
fn mapped<T, U>(
    tensors: Places<T>,
    packed: Vec<Packed<T>>,
    of: impl Fn(T, bool) -> U,
) -> (Places<U>, Vec<Packed<U>>) {
    (
        tensors.map(|place| place.map(|tensor| of(tensor, true))),
        Vec::from_iter(packed.into_iter().map(|packed| packed.map(&of))),
    )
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
