//! Starting from a checkpoint's weights alone.

use burn::nn::LinearConfig;
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F32, F64};
use descent_checkpoint::{Checkpoint, Checkpoints, ErrorKind};
use descent_optim::{AdamConfig, Average, averaged};
use rstest::rstest;
use tempfile::TempDir;

use super::{Net, NetRun, named, ndarray, train, trained};

fn saved(run: &NetRun) -> (TempDir, Checkpoint) {
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder).save(run).unwrap();
    (folder, checkpoint)
}

/// The column-major weight, the gain and the running mean.
fn body(net: &Net) -> Vec<f64> {
    let parts = [
        net.first.weight.to_data(),
        net.norm.gamma.to_data(),
        net.norm.running_mean.value().to_data(),
    ];
    parts
        .iter()
        .flat_map(TensorData::iter::<f32>)
        .map(f64::from)
        .collect()
}

#[rstest]
fn a_model_with_another_head_takes_the_rest(
    #[values(F32, F64, BF16)] dtype: DType,
    #[values(Device::flex(), ndarray())] device: Device,
) {
    let run = trained(named("adam"), dtype, 3);
    let (_folder, checkpoint) = saved(&run);
    let mut net = Net::blank(4, &device);
    net.last = LinearConfig::new(4, 3)
        .with_bias(false)
        .init(&device.clone().autodiff());
    net.first = net.first.freeze();
    let (ids, clone) = ([net.first.weight.id, net.norm.gamma.id], net.clone());

    let report = checkpoint.weights().load_into(&mut net).unwrap();
    assert_eq!(
        report.to_string(),
        "Loaded 6 tensors. Missing: last.weight. Left over: last.bias, last.weight."
    );
    assert_eq!(body(&net), body(&run.model));
    assert_eq!(ids, [net.first.weight.id, net.norm.gamma.id]);
    assert!(!net.first.weight.is_require_grad() && net.norm.gamma.is_require_grad());
    assert!(net.first.weight.dtype() == F32 && net.first.weight.device().inner() == device);
    assert!(!net.last.weight.is_initialized() && body(&clone) != body(&net));
}

#[rstest]
fn the_averages_are_those_that_the_run_evaluates_with(#[values(true, false)] freezes: bool) {
    let mut run = trained(
        AdamConfig::new()
            .with_average(Some(Average::uniform()))
            .init(),
        F32,
        3,
    );
    if freezes {
        run.model.first = run.model.first.freeze();
    }
    let run = train(run, 5);
    let ((_folder, checkpoint), mut net) = (saved(&run), Net::blank(4, &Device::flex()));
    checkpoint.weights().averaged().load_into(&mut net).unwrap();
    assert_eq!(body(&net), body(&averaged(&run.optimizer, &run.model)));
    assert!(body(&net) != body(&run.model) && net.first.weight.is_require_grad());
}

#[test]
fn a_part_may_be_taken_or_left_out() {
    let run = trained(named("adam"), F32, 3);
    let ((_folder, checkpoint), mut net) = (saved(&run), Net::blank(4, &Device::flex()));
    let report = checkpoint
        .weights()
        .under("last")
        .without("last.bias")
        .load_into(&mut net.last)
        .unwrap();
    assert_eq!(
        (report.loaded, report.missing),
        (vec!["weight".to_owned()], vec!["bias".to_owned()])
    );
    assert_eq!(net.last.weight.to_data(), run.model.last.weight.to_data());
}

#[test]
fn a_load_that_would_not_do_what_it_says_is_refused() {
    let ((_folder, checkpoint), mut net) = (
        saved(&trained(named("adam"), F32, 3)),
        Net::blank(4, &Device::flex()),
    );
    let errors = [
        checkpoint.weights().averaged().load_into(&mut net),
        checkpoint.weights().without("las").load_into(&mut net),
        checkpoint.weights().load_into(&mut net.last),
    ];
    let [average, path, nothing] = errors.map(Result::unwrap_err);
    assert!(matches!(average.kind(), ErrorKind::NoAverage));
    assert!(matches!(path.kind(), ErrorKind::UnknownPath { .. }));
    assert!(
        nothing
            .to_string()
            .contains("`first.bias`, and the model's is `bias`"),
        "{nothing}"
    );
    assert!(!net.first.weight.is_initialized());
}
