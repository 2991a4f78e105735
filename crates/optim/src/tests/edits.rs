//! What users do to parameters between steps: prune, reload, clamp, mask and cast.

use burn::tensor::DType::{self, BF16, F16, F32, F64};
use burn::tensor::Tensor;
use rstest::rstest;

use super::support::{Path, Run, all_configs, assert_close, noise, with};
use crate::{AdamConfig, SgdConfig};

fn edited(mut run: Run<1>, edit: impl FnOnce(Tensor<1>) -> Tensor<1>) -> Run<1> {
    let edit = |x: Tensor<1>| edit(x.inner()).autodiff().require_grad();
    run.param = run.param.map(edit);
    run
}

pub fn check_edits(path: Path, dtype: DType) {
    let after = |start: f64, lr: f64, grad: f64, edit: fn(Tensor<1>) -> Tensor<1>| {
        let run = Run::new(path, SgdConfig::new(), &[start], dtype).step(lr, &[grad]);
        edited(run, edit).step(lr, &[0.0]).values()
    };
    assert_eq!(after(1.0, 0.1, 1.0, |x| x * 0.0), [0.0], "pruned");
    assert_eq!(
        after(0.5, 1.0, -4000.0, |x| x * 0.0 + 0.5),
        [0.5],
        "reloaded"
    );
    assert_eq!(
        after(65504.0, 1.0, -32.0, |x| x.clamp(-2.0, 2.0)),
        [2.0],
        "clamped"
    );
}

#[rstest]
fn an_edit_outranks_the_residue(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(BF16, F16)] dtype: DType,
) {
    check_edits(path, dtype);
}

#[rstest]
fn entries_beside_an_edit_keep_their_residue(#[values(Path::Flex, Path::FlexOps)] path: Path) {
    let mut run = Run::new(path, SgdConfig::new(), &[1.0, 1.0], BF16);
    for _ in 0..250 {
        let mask = path.tensor(&[1.0, 0.0], [2], BF16);
        run = edited(run.step(1e-3, &[1.0, 1.0]), |x| x * mask);
    }
    assert_eq!(run.values(), [0.75, 0.0]);
}

#[rstest]
fn a_masked_entry_stays_masked_and_disturbs_no_other(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values(F32, F64, BF16, F16)] dtype: DType,
    #[values(true, false)] decoupled: bool,
) {
    for config in all_configs() {
        let config = with(
            with(config, "weight_decay", 0.1),
            "decoupled_weight_decay",
            decoupled,
        );
        let run = |first: f64| {
            let run = Run::new(path, config, &[first, 0.5], dtype);
            (0..3)
                .fold(run, |run, _| run.step(0.01, &[0.0, 1.0]))
                .values()
        };
        assert_eq!(
            run(f64::NEG_INFINITY),
            [f64::NEG_INFINITY, run(0.0)[1]],
            "{config:?}"
        );
    }
}

#[rstest]
fn a_cast_model_goes_on_with_its_moments(
    #[values(Path::Flex, Path::FlexOps)] path: Path,
    #[values((BF16, F32), (F16, F32), (F32, BF16), (F16, BF16), (F32, F64), (F64, F32))] types: (
        DType,
        DType,
    ),
    #[values(true, false)] saved_between: bool,
) {
    let (config, (before, after)) = (AdamConfig::new(), types);
    // With moments, a zero gradient goes on moving the parameter. Without them it would not.
    let coast = |run: Run<1>| (0..10).fold(run, |run, _| run.step(0.1, &[0.0; 5]));
    let start = |dtype| Run::new(path, config, &[0.0; 5], dtype).step(0.125, &noise(1, 5));
    let mut run = edited(start(before), |x| x.cast(after));
    if saved_between {
        run = run.through_record(config);
    }
    let run = coast(run);
    assert_eq!(run.param.dtype(), after);
    assert_close(&run.values(), &coast(start(F64)).values(), 0.002, types);
}
