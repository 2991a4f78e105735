//! Checkpoints that released versions wrote. Every later version must open them, so the files are
//! never written again.

use std::path::PathBuf;

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use descent_checkpoint::{Checkpoint, Checkpoints, Run};
use descent_optim::{OptimizerConfig, averaged};
use descent_schedule::LinearConfig;

type Fixture = Run<Vec<Param<Tensor<1>>>, String>;

/// The configs that need format 2, by the names of their files.
const FORMAT_2: [(&str, &str); 3] = [
    (
        "average",
        r#"{"kind": "adam", "average": {"kind": "uniform", "start": 1}}"#,
    ),
    ("bf16", r#"{"kind": "adam", "state_precision": "bf16"}"#),
    ("int8", r#"{"kind": "adam", "state_precision": "int8"}"#),
];

fn names() -> impl Iterator<Item = &'static str> {
    OptimizerConfig::KINDS
        .iter()
        .copied()
        .chain(FORMAT_2.map(|(name, _)| name))
}

fn format_and_config(name: &str) -> (u8, OptimizerConfig) {
    match FORMAT_2.iter().find(|(known, _)| *known == name) {
        Some((_, json)) => (2, serde_json::from_str(json).unwrap()),
        None => (1, name.parse().unwrap()),
    }
}

fn path(name: &str) -> PathBuf {
    let (root, (format, _)) = (env!("CARGO_MANIFEST_DIR"), format_and_config(name));
    format!("{root}/fixtures/format-{format}/{name}.descent").into()
}

/// One parameter of each float type.
fn start(kind: &str) -> Fixture {
    let device = Device::flex().autodiff();
    // Long enough to be packed, where that is asked for.
    let copies = if format_and_config(kind).1.to_string().contains("full") {
        1
    } else {
        1400
    };
    let values =
        |dtype| Tensor::from_data([1.0, -0.5, 0.25], (&device, dtype)).repeat_dim(0, copies);
    let param = |dtype| Param::from_tensor(values(dtype));
    let types = [DType::F32, DType::F64, DType::BF16, DType::F16].into_iter();
    let model = types
        .filter(|dtype| copies == 1 || *dtype == DType::BF16)
        .map(param)
        .collect();
    Run::new(
        model,
        format_and_config(kind).1.init(),
        LinearConfig::new(0.125, 8).init().unwrap(),
        String::new(),
    )
}

fn train(mut run: Fixture, until: u64) -> Fixture {
    while run.step < until {
        let mut grads = GradientsParams::new();
        for param in &run.model {
            let gradient = [1.0, run.step as f64 - 2.5, -0.125];
            grads.register(
                param.id,
                Tensor::<1>::from_data(gradient, (&Device::flex(), param.dtype()))
                    .repeat_dim(0, param.dims()[0] / 3),
            );
        }
        run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
        run.step += 1;
    }
    run
}

#[test]
fn every_format_resumes_for_every_optimizer() {
    for kind in names() {
        let mut run = start(kind);
        Checkpoint::new(path(kind)).restore(&mut run).unwrap();
        assert_eq!((run.step, run.extra.as_str()), (3, kind));
        let [resumed, unbroken] = [run, start(kind)].map(|run| {
            let run = train(run, 6);
            [averaged(&run.optimizer, &run.model), run.model].concat()
        });
        for (resumed, unbroken) in resumed.iter().zip(unbroken) {
            assert_eq!(resumed.dtype(), unbroken.dtype());
            // Not exact, because `pow` may differ in its last bit from one platform to another.
            let pairs = resumed
                .to_data()
                .iter::<f64>()
                .zip(unbroken.to_data().iter::<f64>())
                .collect::<Vec<_>>();
            assert!(
                pairs.iter().all(|(a, b)| (a - b).abs() < 1e-6),
                "{kind}: {pairs:?}"
            );
        }
    }
}

/// The same codes, rounded without bias in the value and not in its root. No run here takes its path,
/// so the mean of its copies is compared with Adam in full precision.
#[test]
fn int8_state_that_was_rounded_another_way_resumes() {
    let mut run = start("int8");
    Checkpoint::new(path("int8").with_file_name("int8-other-rounding.descent"))
        .restore(&mut run)
        .unwrap();
    assert_eq!(run.step, 3);
    let values = |run: Fixture| Vec::from_iter(run.model[0].to_data().iter::<f64>());
    let resumed = values(train(run, 6));
    let (first, exact) = (values(start("adam")), values(train(start("adam"), 6)));
    for place in 0..3 {
        let copies = resumed.iter().skip(place).step_by(3);
        let mean = copies.sum::<f64>() / (resumed.len() / 3) as f64;
        let error = (mean - exact[place]) / (exact[place] - first[place]);
        assert!(error.abs() < 0.01, "element {place}: {error} of its move");
    }
}

#[test]
#[ignore = "run it once after adding an optimizer"]
fn write_the_missing_fixtures() {
    for kind in names().filter(|kind| !path(kind).exists()) {
        let mut run = train(start(kind), 3);
        run.extra = kind.to_string();
        let folder = tempfile::TempDir::new().unwrap();
        std::fs::copy(
            Checkpoints::new(&folder).save(&run).unwrap().path(),
            path(kind),
        )
        .unwrap();
    }
}
