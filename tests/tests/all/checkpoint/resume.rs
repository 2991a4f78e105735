use std::collections::BTreeMap;

use burn::module::ParamGroup;
use burn::optim::ModuleOptimizer;
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F16, F32, F64};
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{AdamConfig, OptimizerConfig, SgdConfig};
use descent_schedule::CosineConfig;
use rstest::rstest;
use tempfile::TempDir;

use super::{Fill, Net, blank, named, ndarray, numbers, run_of, train, trained};
use crate::learner::{self, Line};

fn check_resuming(optimizer: impl Fn() -> ModuleOptimizer, dtype: DType, case: &str) {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(&folder);
    let mut run = trained(optimizer(), dtype, 0);
    for stop in [0, 1, 4] {
        checkpoints.save(&train(run, stop)).unwrap();
        run = blank(optimizer());
        checkpoints.restore_latest(&mut run).unwrap().unwrap();
    }
    assert_eq!(
        numbers(&train(run, 8)),
        numbers(&trained(optimizer(), dtype, 8)),
        "{case}"
    );
}

#[rstest]
fn every_optimizer_resumes_bit_for_bit(#[values(F32, F64, BF16, F16)] dtype: DType) {
    for kind in OptimizerConfig::KINDS {
        check_resuming(|| named(kind), dtype, kind);
    }
}

#[test]
fn burns_own_optimizers_and_parameter_groups_resume() {
    use burn::optim as burns;
    check_resuming(|| burns::SgdConfig::new().init(), F32, "SGD");
    check_resuming(|| burns::AdamConfig::new().init(), F32, "Adam");
    check_resuming(|| burns::RmsPropConfig::new().init(), F32, "RMSProp");
    check_resuming(|| burns::AdafactorConfig::new().init(), F32, "Adafactor");
    let grouped = || {
        named("adam").with_group(
            ParamGroup::from_predicate("bias"),
            SgdConfig::new().with_momentum(0.9).build(),
            None,
        )
    };
    check_resuming(grouped, F32, "groups");
}

#[test]
fn a_run_in_progress_can_be_rolled_back() {
    let folder = TempDir::new().unwrap();
    let run = trained(named("adam"), F32, 3);
    let checkpoint = Checkpoints::new(&folder).save(&run).unwrap();
    let mut run = train(run, 7);
    checkpoint.restore(&mut run).unwrap();
    assert_eq!(
        numbers(&train(run, 5)),
        numbers(&trained(named("adam"), F32, 5))
    );
}

#[test]
fn a_frozen_layer_needs_no_state() {
    let frozen = |model: Net| {
        run_of(
            Net {
                first: model.first.no_grad(),
                ..model
            },
            named("adam"),
        )
    };
    let start = || frozen(Net::blank(4, &Device::flex()).map(&mut Fill(F32)));
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder).save(&train(start(), 2)).unwrap();
    let mut run = frozen(Net::blank(4, &Device::flex()));
    checkpoint.restore(&mut run).unwrap();
    assert_eq!(numbers(&train(run, 5)), numbers(&train(start(), 5)));
}

#[rstest]
fn a_checkpoint_moves_between_backends(#[values(F32, F64)] dtype: DType) {
    let folder = TempDir::new().unwrap();
    let checkpoints = Checkpoints::new(&folder);
    let mut run = trained(named("momentum"), dtype, 2);
    for device in [ndarray(), Device::flex()] {
        checkpoints.save(&run).unwrap();
        let saved = numbers(&run);
        run = run_of(Net::blank(4, &device), named("momentum"));
        checkpoints.restore_latest(&mut run).unwrap();
        assert_eq!((numbers(&run), run.model.devices()), (saved, vec![device]));
        let until = run.step + 2;
        run = train(run, until);
    }
    let unbroken = numbers(&trained(named("momentum"), dtype, 6));
    assert!(
        numbers(&run)
            .iter()
            .zip(unbroken)
            .all(|(a, b)| (a - b).abs() < 1e-5)
    );
}

#[test]
fn the_extra_value_may_hold_what_json_cannot() {
    let folder = TempDir::new().unwrap();
    let extra = (
        f64::INFINITY,
        u128::MAX,
        BTreeMap::from([((1, 2), 0.1 + 0.2)]),
    );
    let run = Run::new(
        Net::blank(4, &Device::flex()),
        named("sgd"),
        0.1,
        extra.clone(),
    );
    let checkpoint = Checkpoints::new(&folder).save(&run).unwrap();
    assert_eq!(extra, checkpoint.extra().unwrap());
}

#[rstest]
fn burns_learner_resumes_bit_for_bit(#[values(F32, F64, BF16, F16)] dtype: DType) {
    let fit = |folder: &TempDir, epochs, from: Option<usize>| {
        let training = learner::training(folder.path(), epochs, 4).with_default_checkpointers();
        let training = from
            .into_iter()
            .fold(training, |training, epoch| training.checkpoint(epoch));
        let scheduler = CosineConfig::new(0.01, 16).init().unwrap();
        learner::fit(
            training,
            Line::new(dtype),
            AdamConfig::new().init(),
            scheduler,
        )
        .weights()
    };
    let folder = TempDir::new().unwrap();
    let halfway = fit(&folder, 2, None);
    let resumed = fit(&folder, 4, Some(2));
    assert_eq!(resumed, fit(&TempDir::new().unwrap(), 4, None));
    assert_ne!(resumed, halfway);
}

/// One tensor is packed, and the other is too small for that.
#[rstest]
fn a_run_with_compact_state_resumes_and_may_switch(#[values("bf16", "int8")] precision: &str) {
    let optimizer = |precision: &str| {
        let config = serde_json::json!({"kind": "adamw", "state_precision": precision});
        serde_json::from_value::<OptimizerConfig>(config)
            .unwrap()
            .init()
    };
    let start = |precision| {
        run_of(
            Net::blank(1400, &Device::flex()).map(&mut super::Fill(F32)),
            optimizer(precision),
        )
    };
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder)
        .save(&train(start(precision), 2))
        .unwrap();
    let [resumed, switched] = [precision, "full"].map(|precision| {
        let mut run = start(precision);
        checkpoint.restore(&mut run).unwrap();
        numbers(&train(run, 3))
    });
    assert!(resumed == numbers(&train(start(precision), 3)));
    // The first step after a switch reads the same values.
    assert!(switched == resumed && resumed != numbers(&train(start("full"), 3)));
}
