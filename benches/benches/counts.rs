//! The instructions of a step for each element, as Valgrind's callgrind counts them on one thread.
//!
//! A count has no noise, so tune against it. `scripts/bench-as-user counts` builds it as a user would.

use std::process::Command;

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F32};
use descent_optim::OptimizerConfig;

const SIDE: usize = 512;

const CASES: &[(&str, &str, DType)] = &[
    ("AdamW", r#"{"kind": "adamw"}"#, F32),
    (
        "SGD with momentum",
        r#"{"kind": "sgd", "momentum": 0.9}"#,
        F32,
    ),
    (
        "AdamW with bounds",
        r#"{"kind": "adamw", "bounds": [-1, 1]}"#,
        F32,
    ),
    ("Lion", r#"{"kind": "lion"}"#, F32),
    ("Adafactor", r#"{"kind": "adafactor"}"#, F32),
    (
        "AdamW with AMSGrad",
        r#"{"kind": "adamw", "amsgrad": true}"#,
        F32,
    ),
    (
        "AdamW, bf16 state",
        r#"{"kind": "adamw", "state_precision": "bf16"}"#,
        F32,
    ),
    (
        "AdamW, int8 state",
        r#"{"kind": "adamw", "state_precision": "int8"}"#,
        F32,
    ),
    ("AdamW, bf16 parameter", r#"{"kind": "adamw"}"#, BF16),
];

/// Two runs differ by their later steps alone, so the setup and the first steps cancel.
const STEPS: [usize; 2] = [3, 7];

fn train(case: usize, steps: usize) {
    let (_, config, dtype) = CASES[case];
    let config: OptimizerConfig = serde_json::from_str(config).expect("the configs are valid");
    let waves = |phase: f32| {
        let values = (0..SIDE * SIDE).map(|index| (phase + 1.7 * index as f32).sin());
        let data = TensorData::new(values.collect(), [SIDE, SIDE]).convert_dtype(dtype);
        Tensor::<2>::from_data(data, (&Device::flex(), dtype))
    };
    let (mut optimizer, grad) = (config.init(), waves(1.0));
    let mut param = Param::from_tensor(waves(0.5).autodiff());
    for _ in 0..steps {
        let mut grads = GradientsParams::new();
        grads.register(param.id, grad.clone());
        param = optimizer.step(1e-3, param, grads);
    }
}

fn count(case: usize, steps: usize) -> f64 {
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        .arg(std::env::current_exe().expect("the program has a path"))
        .args([case, steps].map(|number| number.to_string()))
        .env("RAYON_NUM_THREADS", "1")
        .output()
        .expect("this benchmark needs `valgrind`");
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}");
    let total = log
        .split_once("Collected :")
        .and_then(|(_, rest)| rest.split_whitespace().next());
    total
        .and_then(|total| total.parse().ok())
        .expect("callgrind prints its total")
}

fn main() {
    let numbers = Vec::from_iter(std::env::args().filter_map(|word| word.parse().ok()));
    if let [case, steps] = numbers[..] {
        return train(case, steps);
    }
    println!("| step | instructions for each element |\n| --- | --- |");
    for (case, (name, ..)) in CASES.iter().enumerate() {
        let [short, long] = STEPS.map(|steps| count(case, steps));
        let elements = (STEPS[1] - STEPS[0]) * SIDE * SIDE;
        println!("| {name} | {:.2} |", (long - short) / elements as f64);
    }
}
