//! Checkpoints that released versions wrote. Every later version must open them, so the files are
//! never written again.

use std::path::PathBuf;

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::DType;
use burn_pack::Reader;
use descent_checkpoint::{Checkpoint, Checkpoints, Run};
use descent_optim::{OptimizerConfig, averaged, read_state};
use descent_schedule::LinearConfig;
use rstest::rstest;

type Fixture = Run<Vec<Param<Tensor<1>>>, String>;

/// The configs that need a later format than the first, by the names of their files.
const LATER: [(&str, u8, &str); 3] = [
    (
        "average",
        2,
        r#"{"kind": "adam", "average": {"kind": "uniform", "start": 1}}"#,
    ),
    ("bf16", 2, r#"{"kind": "adam", "state_precision": "bf16"}"#),
    ("int8", 3, r#"{"kind": "adam", "state_precision": "int8"}"#),
];

fn names() -> impl Iterator<Item = &'static str> {
    OptimizerConfig::KINDS
        .iter()
        .copied()
        .chain(LATER.map(|(name, ..)| name))
}

fn format_and_config(name: &str) -> (u8, OptimizerConfig) {
    match LATER.iter().find(|(known, ..)| *known == name) {
        Some((_, format, json)) => (*format, serde_json::from_str(json).unwrap()),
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

/// A run as format 2 saved it. Its levels were evenly spaced in the root of a value.
fn with_int8_of_format_2(file: &str) -> Fixture {
    let (mut run, root) = (start("int8"), env!("CARGO_MANIFEST_DIR"));
    Checkpoint::new(format!("{root}/fixtures/format-2/{file}.descent"))
        .restore(&mut run)
        .unwrap();
    assert_eq!(run.step, 3);
    run
}

/// The format of the record, and the code of each moment.
fn format_and_codes(run: &Fixture) -> [u64; 3] {
    let record = Reader::from_bytes(run.optimizer.into_bytes().unwrap()).unwrap();
    [".descent_format", ".mean.code", ".mean_square.code"].map(|end| {
        let (_, value) = record
            .scalars()
            .iter()
            .find(|(key, _)| key.ends_with(end))
            .unwrap();
        (*value).try_into().unwrap()
    })
}

#[rstest]
fn int8_state_of_format_2_is_read_as_it_is_and_converted_at_its_first_step(
    #[values("int8", "int8-other-rounding")] file: &str,
) {
    let (run, full) = (with_int8_of_format_2(file), train(start("adam"), 3));
    assert_eq!(format_and_codes(&run), [2, 2, 3]);
    for (name, levels) in [("mean", 127.0), ("mean_square", 255.0)] {
        let [kept, exact] = [&run, &full].map(|run| {
            let slot = read_state(&run.optimizer, &run.model)[0]
                .slot::<1>(name)
                .unwrap();
            Vec::from_iter(slot.to_data().iter::<f64>())
        });
        let root = |value: f64| value.abs().sqrt().copysign(value);
        let gap = exact
            .iter()
            .fold(0.0, |top, &value| root(value).abs().max(top))
            / levels;
        for (&kept, &exact) in kept.iter().zip(exact.iter().cycle()) {
            // Each of the three steps rounded it by less than a level.
            assert!(
                (root(kept) - root(exact)).abs() < 3.0 * gap,
                "{name}: {kept}, not {exact}"
            );
        }
    }
    assert_eq!(format_and_codes(&train(run, 4)), [3, 4, 5]);
}

/// No run of today takes its path, so the mean of its copies is compared with Adam in full precision.
#[rstest]
fn int8_state_of_format_2_resumes(#[values("int8", "int8-other-rounding")] file: &str) {
    let run = with_int8_of_format_2(file);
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
