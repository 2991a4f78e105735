use burn::module::Param;
use burn::optim::ModuleOptimizer;
use burn::prelude::*;
use descent_checkpoint::{Checkpoint, Checkpoints, ErrorKind, Run};
use descent_optim::{
    AdafactorConfig, AdamWConfig, MuonConfig, MuonLayout, OptimizerConfig, averaged, grouped,
    read_state,
};
use rstest::rstest;
use serde_json::json;

use super::vision::Vision;

fn flat<const D: usize>(param: &Param<Tensor<D>>) -> Vec<f64> {
    param.base().to_data().iter().collect()
}

/// The class token, the layer scale and both factors of the table.
fn vectors(model: &Vision) -> Vec<f64> {
    let adapter = model.table.weight.adapter().unwrap();
    [
        flat(&model.class_token),
        flat(&model.layer_scale),
        flat(&adapter.a),
        flat(&adapter.b),
    ]
    .concat()
}

fn stepped(mut optimizer: ModuleOptimizer) -> (Vision, ModuleOptimizer) {
    let model = Vision::new();
    let grads = model.grads(1.0);
    (optimizer.step(0.01, model, grads), optimizer)
}

/// Adam's first step is the rate, in every element.
#[rstest]
#[case(AdamWConfig::new().with_weight_decay(5.0).into())]
#[case(MuonConfig::new().with_weight_decay(5.0).into())]
fn vectors_of_any_rank_and_an_embeddings_factors_are_spared(#[case] config: OptimizerConfig) {
    let (before, (after, _)) = (
        Vision::new(),
        stepped(grouped(config, &Vision::new(), &[]).unwrap()),
    );
    for (a, b) in vectors(&before).iter().zip(vectors(&after)) {
        assert!(((a - b).abs() - 0.01).abs() < 1e-6, "{a} to {b}");
    }
    let (plain, _) = stepped(config.init());
    assert_eq!(flat(&after.value.weight), flat(&plain.value.weight));
    assert_eq!(flat(&after.wide.weight), flat(&plain.wide.weight));
}

#[test]
fn muon_reads_each_kind_of_convolution_by_its_own_axes() {
    let with = |layout| MuonConfig::new().with_layout(layout);
    let (model, _) = stepped(grouped(with(MuonLayout::Stacked), &Vision::new(), &[]).unwrap());
    let [plain, transposed] = [MuonLayout::Kernel, MuonLayout::TransposedKernel]
        .map(|layout| stepped(with(layout).init()).0);
    assert_eq!(flat(&model.wide.weight), flat(&plain.wide.weight));
    assert_eq!(flat(&model.up.weight), flat(&transposed.up.weight));
    assert_ne!(flat(&model.up.weight), flat(&plain.up.weight));
}

fn floats_of_state(optimizer: &ModuleOptimizer, model: &Vision) -> [usize; 2] {
    [&model.pointwise.weight, &model.wide.weight].map(|weight| {
        let state = &read_state(optimizer, weight)[0];
        let floats = |name| state.slot::<4>(name).unwrap().shape().num_elements();
        floats("mean_square") + floats("column_mean_square")
    })
}

#[test]
fn adafactor_factors_a_kernels_channels() {
    let (model, optimizer) = stepped(grouped(AdafactorConfig::new(), &Vision::new(), &[]).unwrap());
    assert_eq!(floats_of_state(&optimizer, &model), [5 + 6, 9 * (6 + 4)]);
}

fn earlier_run(kind: &str, also: &[&str]) -> Run<Vision> {
    let options = json!({"kind": kind, "weight_decay": 0.1, "average": {"kind": "uniform"}});
    let model = Vision::new();
    let optimizer = grouped(
        serde_json::from_value::<OptimizerConfig>(options).unwrap(),
        &model,
        also,
    );
    Run::new(model, optimizer.unwrap(), 0.01, ())
}

fn earlier_checkpoint(kind: &str) -> Checkpoint {
    Checkpoint::new(format!(
        "{}/fixtures/earlier-groups/{kind}.descent",
        env!("CARGO_MANIFEST_DIR")
    ))
}

fn step(mut run: Run<Vision>) -> Run<Vision> {
    let grads = run.model.grads(1.0);
    run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
    run
}

/// A released version wrote the files, after 30 steps on one gradient. Its groups took vectors of a higher rank and an
/// embedding's factors for matrices, and factored a kernel's spatial axes.
#[rstest]
fn a_checkpoint_of_the_earlier_groups_resumes(#[values("adamw", "muon", "adafactor")] kind: &str) {
    let mut run = earlier_run(kind, &[]);
    earlier_checkpoint(kind).restore(&mut run).unwrap();
    let (before, mean) = (
        vectors(&run.model),
        vectors(&averaged(&run.optimizer, &run.model)),
    );
    let run = step(run);
    assert!(
        read_state(&run.optimizer, &run.model)
            .iter()
            .all(|state| state.steps() == 31)
    );

    let (after, new_mean) = (
        vectors(&run.model),
        vectors(&averaged(&run.optimizer, &run.model)),
    );
    for i in 0..after.len() {
        assert!((new_mean[i] - (30.0 * mean[i] + after[i]) / 31.0).abs() < 1e-6);
        // Under a constant gradient, each of Adam's steps is the rate.
        assert!(
            kind == "adafactor" || ((after[i] - before[i]).abs() - 0.01).abs() < 1e-5,
            "{i}"
        );
    }
    if kind == "adafactor" {
        assert_eq!(
            floats_of_state(&run.optimizer, &run.model),
            [5 + 6, 9 * (6 + 4)]
        );
    }
    let (folder, mut again) = (tempfile::TempDir::new().unwrap(), earlier_run(kind, &[]));
    Checkpoints::new(&folder)
        .save(&run)
        .unwrap()
        .restore(&mut again)
        .unwrap();
    let [again, unbroken] = [again, run].map(|run| step(run).model);
    assert!(
        vectors(&again) == vectors(&unbroken)
            && flat(&again.wide.weight) == flat(&unbroken.wide.weight)
    );
}

#[test]
fn a_matrix_that_is_spared_only_now_is_still_refused() {
    let error = earlier_checkpoint("muon")
        .restore(&mut earlier_run("muon", &["wide"]))
        .unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::OptimizerMismatch { .. }),
        "{error}"
    );
}
