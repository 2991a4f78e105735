//! Prints a digest of the weights after each of some short runs. `digests.txt` has those of x86-64,
//! which its test and `scripts/check-processors` compare with. They change only with a format of records.

use burn::module::{Param, ParamId};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use descent_optim::{GuardConfig, OptimizerConfig, averaged};

/// Muon is left out, because its matrix products use what the processor has. So is Adam in f64, whose
/// bias correction has the last bit of the platform's `pow`.
const RUNS: &[(&str, DType)] = &[
    (r#"{"kind": "adamw"}"#, F32),
    (r#"{"kind": "rmsprop"}"#, F64),
    (r#"{"kind": "adamw"}"#, F16),
    (r#"{"kind": "adamw", "state_precision": "bf16"}"#, F32),
    (r#"{"kind": "adamw", "state_precision": "int8"}"#, F32),
    (r#"{"kind": "adamw", "state_precision": "int8"}"#, BF16),
    (
        r#"{"kind": "sgd", "momentum": 0.9, "weight_decay": 0.1}"#,
        F32,
    ),
    (r#"{"kind": "lion", "average": {"kind": "uniform"}}"#, F32),
    (r#"{"kind": "lamb"}"#, F32),
    (r#"{"kind": "adafactor"}"#, F32),
];

/// The first is large enough for threads, and the second is no whole number of registers.
const SHAPES: [[usize; 2]; 2] = [[400, 400], [7, 11]];

/// Values in (−1, 1) that take no function of the platform's to make.
fn noise(seed: u32, shape: [usize; 2], dtype: DType) -> Tensor<2> {
    let mut bits = seed;
    let values = (0..shape[0] * shape[1]).map(|_| {
        bits = bits.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (bits >> 8) as f32 / (1 << 23) as f32 - 1.0
    });
    let data = TensorData::new(values.collect(), shape).convert_dtype(dtype);
    Tensor::from_data(data, (&Device::flex(), dtype))
}

/// The digest of a run, or 0 past the last. Node calls it, since WebAssembly has no output.
// Sound, because nothing else in the program has this name.
#[allow(unsafe_code)]
#[unsafe(no_mangle)]
pub extern "C" fn descent_digest(run: usize) -> u64 {
    let Some(&(config, dtype)) = RUNS.get(run) else {
        return 0;
    };
    let config: OptimizerConfig = serde_json::from_str(config).expect("the configs are valid");
    let mut optimizer = config.init();
    let mut guard = GuardConfig::new().with_max_norm(Some(100.0)).init();
    let param = |(id, shape)| {
        let values = noise(0, shape, dtype).autodiff().require_grad();
        Param::initialized(ParamId::from(id), values)
    };
    let mut model: Vec<_> = (1_u64..).zip(SHAPES).map(param).collect();
    for step in 1..=4 {
        let mut grads = GradientsParams::new();
        for param in &model {
            grads.register(param.id, noise(step, param.dims(), dtype));
        }
        (model, _) = guard.step(&mut optimizer, 0.01, model, grads);
    }
    let weights = [averaged(&optimizer, &model), model].concat();
    let bytes = weights
        .iter()
        .flat_map(|param| param.to_data().as_bytes().to_vec());
    // FNV-1a
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

fn digests() -> String {
    let line = |run| format!("{run} {:016x}\n", descent_digest(run));
    (0..RUNS.len()).map(line).collect()
}

fn main() {
    print!("{}", digests());
}

#[test]
fn the_bits_are_those_of_every_processor_and_release() {
    assert_eq!(digests(), include_str!("../digests.txt"));
}
