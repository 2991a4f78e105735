//! State in Burn's optimizer records. Burn's derive would cast every tensor to the default
//! device's float type, and report a foreign record as no state at all.
//!
//! In the optimizer's record, Descent writes these keys under each parameter's id:
//!
//! | key | content |
//! | --- | --- |
//! | `descent_format` | 5 if the state has `new_rows.along`; else 4 if it has new rows; else 3 if it holds int8 state; else 2 if it holds an average, bf16 state or a fifth slot; else 1 |
//! | `kind.NAME` | `true`, for the optimizer of that name. A user's rule is `kind.custom.NAME`. |
//! | `steps` | The steps that this parameter has taken |
//! | `scheduled_at` | Where the latest step read its scheduled options, if not at `steps` − 1 |
//! | `tensors` | Which tensors follow: bits 0 to 3, 6 and 7 for the optimizer's slots, 4 for the residue, 5 for the average |
//! | each slot's name, such as `mean` | A tensor in f32, or in f64 for an f64 parameter |
//! | `residue` | For a bf16 or f16 parameter, in f32: its exact value minus the stored one |
//! | `scalar.NAME` | A number that the rule keeps |
//! | `average`, `averaged_steps` | The average, and the steps in it |
//! | `new_rows.axis.N` | While new rows step apart: a byte for each row along axis N, which is 1 if the row is new |
//! | `new_rows.along.N.KEY` | The state of those rows along axis N, with the keys of this table |
//! | `new_rows.KEY` | In its place in format 4, which an optimizer that takes norms still writes: their state, for the whole parameter |
//! | `NAME.code`, `NAME.words`, `NAME.units` | In the place of a compact tensor `NAME`; see below |
//!
//! A compact tensor is cut into blocks of 128 values, and the last block is filled up with zeros. `words` has one row
//! of W 32-bit integers for each block. Word j holds the values j, j + W and so on, from its lowest bits up. If a value
//! takes one byte, `units` has one f32 for each block.
//!
//! | code | a value is |
//! | --- | --- |
//! | 1 | A bf16. |
//! | 4 | A sign bit, four bits e and three bits m: ±unit·2ᵉ·(1 + m/8), or ±unit·m/4 where e is 0. |
//! | 5 | Five bits e and three bits m: unit·2ᵉ·(1 + m/8), or 0 where both are 0. |
//! | 6 | A sign bit, three bits e and four bits m: ±unit·2ᵉ·(1 + m/16), or ±unit·m/8 where e is 0. Muon's momentum has it. |
//! | 2, 3 | A byte k: unit·(k − 128)·\|k − 128\| in code 2, and unit·k² in code 3. |
//!
//! Codes 2 and 3 are the int8 state of format 2, which the first step converts to codes 4 to 6.

use burn::optim::{StateSink, StateSource};
use burn::tensor::TensorData;
use burn_pack::Scalar;
use descent_module::record::{AVERAGED_STEPS_KEY, FORMAT_KEY, KIND_PREFIX};

use super::leaves::{Leaf, Sink, Source};
use super::{
    AVERAGE, Apart, BurnRecord, Code, NewRows, Packed, Places, RESIDUE, Schema, Status, Stored,
    TensorState, mapped, other_kind, working_type,
};

const NEWEST_FORMAT: u64 = 5;
/// New rows have a second state for the whole parameter.
const FORMAT_OF_NEW_ROWS: u64 = 4;
/// New rows have a state of their own size, for each axis.
const FORMAT_OF_ROWS_ALONE: u64 = 5;
const STEPS_KEY: &str = "steps";
const SCHEDULED_AT_KEY: &str = "scheduled_at";
const CODE_KEY: &str = "code";
const WORDS_KEY: &str = "words";
const SCALES_KEY: &str = "units";
const NEW_ROWS_KEY: &str = "new_rows";
/// Which places hold a tensor, one bit each, so that a lost tensor is noticed on loading.
const HELD_KEY: &str = "tensors";
/// The places of format 1: four slots and the residue.
const HELD_IN_FORMAT_1: u64 = 0b1_1111;

fn bit(place: usize) -> u64 {
    1 << match place {
        ..4 => place,
        RESIDUE => 4,
        AVERAGE => 5,
        _ => place + 2,
    }
}

/// A record holds no strings, so the optimizer's name is part of a key.
fn kind_key(schema: &Schema) -> String {
    format!("{KIND_PREFIX}{}", schema.label())
}

fn scalar_key(name: &str) -> String {
    format!("scalar.{name}")
}

fn axis_key(axis: usize) -> String {
    format!("axis.{axis}")
}

fn apart_prefix(prefix: &str, axis: Option<usize>) -> String {
    axis.map_or_else(
        || prefix.to_owned(),
        |axis| format!("{prefix}.along.{axis}"),
    )
}

impl TensorState {
    /// `id` is that of the parameter, unless this state is a part of another optimizer's.
    pub fn write(&self, prefix: &str, id: Option<u64>, record: &mut StateSink) {
        let mut out = Sink::new(record, id);
        self.write_to(prefix, &mut out);
        out.finish();
    }

    fn write_to(&self, prefix: &str, out: &mut Sink<'_>) {
        // The oldest format that holds it all, so that as many versions as possible can read it.
        let (mut held, mut format) = (0, 1);
        let mut places = Vec::from_iter(self.leaves().into_iter().enumerate());
        // Packed tensors come last in every release, so that equal state gives equal bytes.
        places.sort_by_key(|(_, stored)| matches!(stored, Some(Stored::Packed(_))));
        for (place, stored) in places {
            let (name, Some(stored)) = (self.schema.name_of(place), stored) else {
                continue;
            };
            held |= bit(place);
            match stored {
                Stored::Full(leaf) => out.push_tensor(prefix, name, leaf),
                Stored::Packed(packed) => {
                    format = format.max(packed.code.format());
                    write_packed(&format!("{prefix}.{name}"), *packed, out);
                }
            }
        }
        if held > HELD_IN_FORMAT_1 {
            format = format.max(2);
        }
        if let Some(rows) = &self.new_rows {
            let prefix = format!("{prefix}.{NEW_ROWS_KEY}");
            for (axis, are_new) in rows.are_new.iter().enumerate() {
                let flags = Vec::from_iter(are_new.iter().map(|&is_new| u8::from(is_new)));
                out.push_tensor(
                    &prefix,
                    &axis_key(axis),
                    Leaf::Data(TensorData::from(&flags[..])),
                );
            }
            for apart in &rows.apart {
                apart
                    .state
                    .write_to(&apart_prefix(&prefix, apart.axis), out);
                format = apart
                    .axis
                    .map_or(FORMAT_OF_NEW_ROWS, |_| FORMAT_OF_ROWS_ALONE);
            }
        }
        out.push_scalar(prefix, FORMAT_KEY, Scalar::UInt(format));
        out.push_scalar(prefix, &kind_key(self.schema), Scalar::Bool(true));
        out.push_scalar(prefix, STEPS_KEY, Scalar::UInt(self.steps));
        out.push_scalar(prefix, HELD_KEY, Scalar::UInt(held));
        if held & bit(AVERAGE) != 0 {
            out.push_scalar(
                prefix,
                AVERAGED_STEPS_KEY,
                Scalar::UInt(self.averaged_steps),
            );
        }
        if let Some(step) = self.scheduled_at {
            out.push_scalar(prefix, SCHEDULED_AT_KEY, Scalar::UInt(step));
        }
        for (name, value) in self.schema.scalars.iter().zip(self.scalars) {
            out.push_scalar(prefix, &scalar_key(name), Scalar::Float(value));
        }
    }

    fn leaves(&self) -> Places<Stored<Leaf>> {
        match &self.status {
            Status::Loaded(data) => mapped(Places::clone(data), |data, _| Leaf::Data(data)),
            _ => mapped(self.tensors.clone(), |tensor, _| Leaf::Tensor(tensor)),
        }
    }

    /// Panics if the record is incomplete, of a newer format, or of none of the `readers`.
    pub fn read(
        readers: &'static [Schema],
        prefix: &str,
        id: Option<u64>,
        record: &mut StateSource,
    ) -> Self {
        Self::read_from(readers, prefix, &mut Source::new(record, id))
    }

    fn read_from(readers: &'static [Schema], prefix: &str, src: &mut Source<'_>) -> Self {
        let Some(format) = count(src.record, prefix, FORMAT_KEY) else {
            return Self::from_burn(readers, prefix, src.record);
        };
        assert!(
            (1..=NEWEST_FORMAT).contains(&format),
            "the optimizer record has format {format}, but this version of Descent reads formats \
             up to {NEWEST_FORMAT}"
        );
        let mut wrote =
            |schema: &&Schema| src.record.take_scalar(prefix, &kind_key(schema)).is_some();
        let Some(schema) = readers.iter().find(&mut wrote) else {
            let writer = writer_of(prefix, src.record);
            match readers {
                [reader] => panic!("{}", other_kind(&writer, reader)),
                _ => panic!("optimizer state of `{writer}` cannot be used by a built-in optimizer"),
            }
        };

        let lacks = |name: &str| -> ! {
            let kind = schema.kind;
            panic!("the `{kind}` record of parameter {prefix} lacks its `{name}`")
        };
        let held = count(src.record, prefix, HELD_KEY).unwrap_or_else(|| lacks(HELD_KEY));
        let leaves = std::array::from_fn(|place| {
            if held & bit(place) == 0 {
                return None;
            }
            let name = schema.name_of(place);
            let found = (src.take_tensor(prefix, name).map(Stored::Full))
                .or_else(|| read_packed(&format!("{prefix}.{name}"), src));
            Some(found.unwrap_or_else(|| lacks(name)))
        });
        let mut state = Self::of_leaves(schema, leaves);
        let mut required = |key| count(src.record, prefix, key).unwrap_or_else(|| lacks(key));
        state.steps = required(STEPS_KEY);
        if held & bit(AVERAGE) != 0 {
            state.averaged_steps = required(AVERAGED_STEPS_KEY);
        }
        state.scheduled_at = count(src.record, prefix, SCHEDULED_AT_KEY);
        for (name, value) in schema.scalars.iter().zip(&mut state.scalars) {
            *value = match src.record.take_scalar(prefix, &scalar_key(name)) {
                Some(Scalar::Float(value)) => value,
                _ => lacks(name),
            };
        }
        if format >= FORMAT_OF_NEW_ROWS {
            let rows = read_new_rows(schema, format, &format!("{prefix}.{NEW_ROWS_KEY}"), src);
            state.new_rows = Some(rows.unwrap_or_else(|| lacks(NEW_ROWS_KEY)).into());
        }
        state
    }

    /// Panics unless one of the `readers` is the same method as the one that wrote the record.
    fn from_burn(readers: &'static [Schema], prefix: &str, src: &mut StateSource) -> Self {
        let mut data = Places::default();
        let found = BurnRecord::ALL.iter().find(|record| {
            data[0] = src.take_tensor(prefix, record.tensors[0]);
            data[0].is_some()
        });
        let writer = found.map_or("plain SGD or an unknown optimizer", |record| record.writer);
        let record = found.unwrap_or(&BurnRecord::SGD);
        for (place, name) in data.iter_mut().zip(record.tensors).skip(1) {
            *place = src.take_tensor(prefix, name);
        }

        let Some(schema) = readers.iter().find(|schema| schema.burns == Some(record)) else {
            let reader = readers[0].label();
            panic!("optimizer state of {writer} cannot be used by `{reader}`")
        };
        // Where Burn counts no steps, all that matters is that the first is over.
        let steps = record.steps.map_or(Some(1), |key| count(src, prefix, key));
        let widened = data.map(|place| {
            let dtype = working_type(place.as_ref()?.dtype());
            Some(Stored::Full(place?.convert_dtype(dtype)))
        });
        Self {
            steps: steps
                .unwrap_or_else(|| panic!("the record of {writer} lacks its count of steps")),
            ..Self::loaded(schema, widened, true)
        }
    }
}

fn read_new_rows(
    schema: &'static Schema,
    format: u64,
    prefix: &str,
    src: &mut Source<'_>,
) -> Option<NewRows> {
    let flags = (0..).map_while(|axis| src.record.take_tensor(prefix, &axis_key(axis)));
    let are_new: Vec<Vec<bool>> =
        Vec::from_iter(flags.map(|flags| flags.iter::<u8>().map(|flag| flag != 0).collect()));
    let mut rows = *NewRows::begin(are_new, schema, format == FORMAT_OF_ROWS_ALONE)?;
    for Apart { axis, state } in &mut rows.apart {
        let saved = TensorState::read_from(
            std::slice::from_ref(schema),
            &apart_prefix(prefix, *axis),
            src,
        );
        // Before its first step it has no tensors, unless a cast has given it a residue.
        if saved.steps > 0 || saved.holds(RESIDUE) {
            *state = saved;
        }
    }
    Some(rows)
}

fn write_packed(prefix: &str, packed: Packed<Leaf>, out: &mut Sink<'_>) {
    out.push_scalar(prefix, CODE_KEY, Scalar::UInt(packed.code as u64));
    out.push_tensor(prefix, WORDS_KEY, packed.words);
    if let Some(scales) = packed.scales {
        out.push_tensor(prefix, SCALES_KEY, scales);
    }
}

fn read_packed(prefix: &str, src: &mut Source<'_>) -> Option<Stored<Leaf>> {
    let number = count(src.record, prefix, CODE_KEY)?;
    let code = Code::ALL.into_iter().find(|code| *code as u64 == number)?;
    let scales = match code {
        Code::Bf16 => None,
        _ => Some(src.take_tensor(prefix, SCALES_KEY)?),
    };
    let words = src.take_tensor(prefix, WORDS_KEY)?;
    let packed = Packed {
        code,
        words,
        scales,
        seed: 0,
    };
    Some(Stored::Packed(Box::new(packed)))
}

/// For a message only. A source lists its keys nowhere but in its debug form.
fn writer_of(prefix: &str, src: &StateSource) -> String {
    let listing = format!("{src:?}");
    let rest = listing.split_once(&format!("\"{prefix}.{KIND_PREFIX}"));
    let kind = rest.and_then(|(_, rest)| rest.split('"').next());
    kind.unwrap_or("an unknown kind").to_owned()
}

fn count(src: &mut StateSource, prefix: &str, key: &str) -> Option<u64> {
    src.take_scalar(prefix, key)?.try_into().ok()
}
