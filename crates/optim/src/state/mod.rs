//! What an optimizer remembers about one parameter.

mod from_burn;
mod needs;
mod packed;
mod record;
mod schema;
mod types;

use std::mem::take;

use burn::backend::ops::{FloatTensorOps, IntTensorOps};
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Device, Shape, TensorData};

use crate::rule::{MAX_SCALARS, MAX_SLOTS};

pub use from_burn::BurnRecord;
pub(crate) use needs::{Extent, Needs};
pub use packed::StatePrecision;
pub(crate) use packed::{BLOCK, Code, Codec, Packed};
pub use schema::Schema;
pub(crate) use types::{cast, is_half, largest, widened, working_type};

/// Where the rounding residue of a half-precision parameter is kept, after the rule's own slots.
pub(crate) const RESIDUE: usize = MAX_SLOTS;

/// Where the average of the parameter is kept.
pub(crate) const AVERAGE: usize = RESIDUE + 1;

pub(crate) const PLACES: usize = AVERAGE + 1;

/// A place that is not needed is `None`.
pub(crate) type Places<T> = [Option<T>; PLACES];

#[derive(Clone, Debug)]
pub(crate) struct Memory {
    schema: &'static Schema,
    pub steps: u64,
    /// The steps that are in the average.
    pub averaged_steps: u64,
    pub scalars: [f64; MAX_SCALARS],
    pub tensors: Places<DispatchTensor>,
    /// The places that are not among the `tensors`, in order.
    pub packed: Vec<Packed>,
    status: Status,
}

#[derive(Clone, Debug)]
enum Status {
    New,
    /// Read from a record. Burn offers only the default device then, which may be another backend
    /// than the parameter's and lack its float type, so the data waits here for the first step.
    Loaded {
        data: Box<Places<TensorData>>,
        packed: Vec<Packed<TensorData>>,
        /// Several of Burn's optimizers write the same record, so each of their equals may take it.
        is_burns: bool,
    },
    /// The tensors are on the parameter's device, and were found to meet these needs.
    Fitted(Needs),
}

impl Memory {
    pub fn new(schema: &'static Schema) -> Self {
        Self {
            schema,
            steps: 0,
            averaged_steps: 0,
            scalars: [0.0; MAX_SCALARS],
            tensors: Places::default(),
            packed: Vec::new(),
            status: Status::New,
        }
    }

    fn loaded(
        schema: &'static Schema,
        data: Places<TensorData>,
        packed: Vec<Packed<TensorData>>,
        is_burns: bool,
    ) -> Self {
        // Burn reads a file only when its bytes are first used, and by then it may be gone.
        let parts = packed
            .iter()
            .flat_map(|packed| packed.units.iter().chain([&packed.words]));
        data.iter()
            .flatten()
            .chain(parts)
            .for_each(|data| _ = data.as_bytes());
        let data = Box::new(data);
        Self {
            status: Status::Loaded {
                data,
                packed,
                is_burns,
            },
            ..Self::new(schema)
        }
    }

    pub fn move_to(&mut self, device: &Device) {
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
        let floats = |tensor| Dispatch::float_to_device(tensor, device);
        let words = |tensor| Dispatch::int_to_device(tensor, device);
        self.tensors = take(&mut self.tensors).map(|place| place.map(floats));
        self.packed = take(&mut self.packed)
            .into_iter()
            .map(|packed| packed.map(words, floats))
            .collect();
    }

    /// Makes the tensors what `needs` says, on the parameter's device. Returns whether they were.
    ///
    /// Panics if this is the state of another optimizer or of another parameter.
    #[inline]
    pub fn fit(&mut self, needs: Needs, param: &DispatchTensor, codec: &Codec) -> bool {
        let fits = matches!(&self.status, Status::Fitted(met) if *met == needs);
        if !fits {
            self.refit(needs, param, codec);
        }
        fits
    }

    /// Counts a step.
    pub fn advance(&mut self) {
        self.steps = self.steps.saturating_add(1);
        self.packed
            .iter_mut()
            .for_each(|packed| packed.step = self.steps);
    }

    #[cold]
    fn refit(&mut self, needs: Needs, param: &DispatchTensor, codec: &Codec) {
        let (device, dtype) = (param.device(), working_type(needs.dtype));
        let status = std::mem::replace(&mut self.status, Status::New);
        let is_new = matches!(status, Status::New);
        if let Status::Loaded {
            data,
            packed,
            is_burns,
        } = status
        {
            if is_burns && self.schema.burns == needs.schema.burns {
                self.schema = needs.schema;
            }
            let place = |data| Dispatch::float_from_data(data, &device);
            let words = |data| Dispatch::int_from_data(data, &device);
            self.tensors = data.map(|data| data.map(place));
            self.packed = packed
                .into_iter()
                .map(|packed| packed.map(words, place))
                .collect();
        }
        assert!(
            self.schema == needs.schema,
            "{}",
            other_kind(&self.schema.label(), needs.schema)
        );
        if !needs.has_average {
            self.averaged_steps = 0;
        }
        let (mut before, elements) = (take(&mut self.packed), needs.shape.num_elements());
        for place in 0..PLACES {
            let (needed, code) = (needs.shape_at(place), needs.code_at(place));
            let mut held = self.tensors[place].take();
            if let Some(packed) = before.extract_if(.., |packed| packed.place == place).next() {
                check_blocks(&needs, &packed);
                if Some(packed.code) == code {
                    self.packed.push(packed);
                    continue;
                }
                held = Some((codec.unpack)(packed, needs.shape.clone()));
            }
            // A cast begins or ends a residue, and an option an average. Moments are not made up.
            let may_change = is_new || (place >= MAX_SLOTS && (held.is_none() || needed.is_none()));
            if !may_change {
                check_shape(&needs, place, held.as_ref().map(TensorMetadata::shape));
            }
            let held = held.map(|tensor| converted(tensor, dtype));
            if let Some(code) = code {
                let mut packed = Packed {
                    step: self.steps,
                    ..Packed::zeros(place, code, elements, &device)
                };
                held.into_iter()
                    .for_each(|tensor| (codec.pack)(tensor, &mut packed));
                self.packed.push(packed);
            } else if let Some(shape) = needed {
                let zeros = || Dispatch::float_zeros(shape, &device, dtype.into());
                self.tensors[place] = Some(held.unwrap_or_else(zeros));
            }
        }
        self.status = Status::Fitted(needs);
    }
}

fn check_blocks(needs: &Needs, packed: &Packed) {
    let shape = packed.code.shape_of_words(needs.shape.num_elements());
    let units = packed.units.as_ref().map(TensorMetadata::shape);
    assert!(
        packed.words.shape() == shape && units.is_none_or(|units| units[..] == [shape[0], 1]),
        "the `{}` state does not fit: its `{}` has {} blocks of {BLOCK}, but a parameter of shape {:?} \
         needs {}",
        needs.schema.kind,
        needs.schema.name_of(packed.place),
        packed.words.shape()[0],
        &needs.shape[..],
        shape[0],
    );
}

fn check_shape(needs: &Needs, place: usize, held: Option<Shape>) {
    let describe = |shape: Option<Shape>| match shape {
        Some(shape) => format!("of shape {:?}", &shape[..]),
        None => "absent".to_owned(),
    };
    let needed = needs.shape_at(place);
    assert!(
        held == needed,
        "the `{}` state does not fit: its `{}` is {}, but these options and a parameter of shape \
         {:?} need it to be {}",
        needs.schema.kind,
        needs.schema.name_of(place),
        describe(held),
        &needs.shape[..],
        describe(needed),
    );
}

/// In the precision of a parameter that may have been cast since the last step.
fn converted(mut tensor: DispatchTensor, dtype: DType) -> DispatchTensor {
    if tensor.dtype() == DType::F64 && dtype != DType::F64 {
        let largest = largest(dtype);
        tensor = Dispatch::float_clamp(tensor, (-largest).into(), largest.into());
    }
    cast(tensor, dtype)
}

fn other_kind(writer: &str, reader: &Schema) -> String {
    let reader = reader.label();
    format!("optimizer state of `{writer}` cannot be used by `{reader}`")
}
