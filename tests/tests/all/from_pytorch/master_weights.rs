use burn::module::Param;
use burn::prelude::*;
use burn::tensor::{DType, FloatDType};
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::*;
use rstest::rstest;

use super::{ndarray, optimizer, tables, train, values};

/// With the same gradients, nothing tells the two runs apart.
#[rstest]
fn a_run_that_is_cast_has_the_bits_of_one_in_f32(
    #[values(FloatDType::BF16, FloatDType::F16)] dtype: FloatDType,
    #[values(0, 3)] cast_at: u32,
) {
    for kind in OptimizerConfig::KINDS {
        let config: OptimizerConfig = kind.parse().unwrap();
        let in_f32 = train(&mut config.init(), tables(0.5), 0..6);
        let mut optimizer = config.init();
        let model = train(&mut optimizer, tables(0.5), 0..cast_at);
        let before = values(&model);
        let model = cast_with_residue(&mut optimizer, model, dtype).unwrap();
        assert!(model.iter().all(|param| param.dtype() == dtype.into()));
        assert!(
            values(&master_weights(&optimizer, &model)) == before && values(&model) != before,
            "{kind}"
        );
        let model = train(&mut optimizer, model, cast_at..6);
        assert!(
            values(&master_weights(&optimizer, &model)) == values(&in_f32),
            "{kind}"
        );
    }
}

/// New rows take their first ten steps with a state of their own, and so with a residue of their own.
#[rstest]
fn new_rows_have_exact_weights_while_they_step_apart(
    #[values(&[0], &[1], &[0, 1])] axes: &[usize],
    #[values(2, 4)] cast_at: u32,
) {
    // These take a norm of the weights, in which each of the two states sees the other's rows rounded.
    let has_no_norm = |kind: &&&str| !["lamb", "lars", "adafactor"].contains(kind);
    for kind in OptimizerConfig::KINDS.iter().filter(has_no_norm) {
        let casts = [(cast_at, FloatDType::BF16), (7, FloatDType::F16)];
        let [in_f32, cast] = [&[][..], &casts].map(|casts| {
            let mut optimizer = kind.parse::<OptimizerConfig>().unwrap().init();
            let mut model = train(&mut optimizer, tables(0.5), 0..2);
            for &axis in axes {
                let rows = model[1].val().inner().narrow(axis, 0, 2) * 0.7;
                append_rows(&mut optimizer, &mut model[1], axis, rows).unwrap();
            }
            Vec::from_iter((2..14).map(|step| {
                if let Some(&(_, dtype)) = casts.iter().find(|(at, _)| *at == step) {
                    model = cast_with_residue(&mut optimizer, model.clone(), dtype).unwrap();
                }
                model = train(&mut optimizer, model.clone(), step..step + 1);
                values(&master_weights(&optimizer, &model))
            }))
        });
        let differs = (0..in_f32.len()).find(|&step| in_f32[step] != cast[step]);
        assert_eq!(differs, None, "{kind}");
    }
}

#[test]
fn one_cast_after_another_loses_nothing() {
    let (mut optimizer, mut model) = (optimizer(r#"{"kind": "adam"}"#), tables(0.5));
    for dtype in [
        FloatDType::BF16,
        FloatDType::F16,
        FloatDType::F64,
        FloatDType::BF16,
        FloatDType::F32,
    ] {
        model = cast_with_residue(&mut optimizer, model, dtype).unwrap();
    }
    assert_eq!(values(&model), values(&tables(0.5)));
    assert_eq!(
        read_state(&optimizer, &model)[0].slot_names(),
        ["mean", "mean_square"]
    );
}

/// These are cut into pieces, of which the last is shorter.
#[rstest]
fn a_large_tensor_is_cast_and_checked_to_its_end(
    #[values([331, 601], [601, 331], [1, 200_003])] shape: [usize; 2],
    #[values(false, true)] is_transposed: bool,
) {
    let len = shape[0] * shape[1];
    let ending_in = |last: f32| {
        let values = (1..len).map(|i| 2.0 + (i as f32).sin()).chain([last]);
        let data = TensorData::new(values.collect(), shape);
        let table = Tensor::<2>::from_data(data, &Device::flex());
        let table = if is_transposed { table.t() } else { table };
        Param::from_tensor(table.autodiff())
    };
    let (mut optimizer, exact) = (optimizer(r#"{"kind": "adam"}"#), ending_in(1.001));
    let half = cast_with_residue(&mut optimizer, exact.clone(), FloatDType::F16).unwrap();
    assert!(master_weights(&optimizer, &half).to_data() == exact.to_data());

    let error = cast_with_residue(&mut optimizer, ending_in(1e5), FloatDType::F16).unwrap_err();
    assert!(error.to_string().contains("too large"), "{error}");
    for (last, expected) in [(f32::NAN, "not finite"), (-1.0, "negative")] {
        let slots = [("mean", &exact), ("mean_square", &ending_in(last))];
        let error = start_state(&mut optimizer, &half, 1, &slots).unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[rstest]
fn a_residue_outlasts_a_save_before_the_first_step_and_a_started_state(
    #[values("full", "int8")] precision: &str,
) {
    let start = || {
        let options = format!(r#"{{"kind": "lion", "state_precision": "{precision}"}}"#);
        Run::new(tables(0.5), optimizer(&options), 0.01, ())
    };
    let (mut run, mut resumed, folder) = (start(), start(), tempfile::tempdir().unwrap());
    run.model = cast_with_residue(&mut run.optimizer, run.model, FloatDType::BF16).unwrap();
    Checkpoints::new(&folder)
        .save(&run)
        .unwrap()
        .restore(&mut resumed)
        .unwrap();

    let [unbroken, resumed] = [run, resumed].map(|mut run| {
        start_state(&mut run.optimizer, &run.model, 5, &[("mean", &tables(1.0))]).unwrap();
        let exact = values(&master_weights(&run.optimizer, &run.model));
        let errors = exact
            .iter()
            .zip(values(&tables(0.5)))
            .map(|(a, b)| (a - b).abs());
        // A residue in bf16 has 8 bits of its own, after the weight's 8.
        assert!(
            errors.fold(0.0, f64::max)
                <= if precision == "full" {
                    0.0
                } else {
                    2_f64.powi(-16)
                }
        );
        let model = train(&mut run.optimizer, run.model, 0..2);
        values(&master_weights(&run.optimizer, &model))
    });
    assert_eq!(resumed, unbroken);
}

#[test]
fn an_edited_weight_has_no_residue_and_a_frozen_one_no_state() {
    let (mut optimizer, mut model) = (optimizer(r#"{"kind": "sgd"}"#), tables(0.5));
    model[1] = model[1].clone().freeze();
    let mut model = cast_with_residue(&mut optimizer, model, FloatDType::BF16).unwrap();
    assert_eq!(
        (read_state(&optimizer, &model).len(), model[1].dtype()),
        (1, DType::BF16)
    );
    model[0] = model[0].clone().map(|old| old.zeros_like());
    let exact = master_weights(&optimizer, &model);
    assert_eq!(
        (values(&exact), exact[1].dtype()),
        (values(&model), DType::F32)
    );
}

#[rstest]
#[case(Device::flex(), 1e5, "`1`: it has a value that is too large for f16")]
#[case(ndarray(), 1.0, "`1`: its device has no f16")]
fn a_cast_that_cannot_be_made_is_refused_by_path(
    #[case] device: Device,
    #[case] value: f32,
    #[case] expected: &str,
) {
    let (mut optimizer, mut model) = (optimizer(r#"{"kind": "adam"}"#), tables(0.5));
    // A mask is no overflow.
    model[0] = Param::from_data([[f32::NEG_INFINITY]], &Device::flex().autodiff());
    model[1] = Param::from_data([[value]], &device.autodiff());
    let error = cast_with_residue(&mut optimizer, model.clone(), FloatDType::F16).unwrap_err();
    assert_eq!(error.to_string(), expected);
    assert!(read_state(&optimizer, &model).is_empty());
}

#[test]
fn burns_optimizers_keep_no_residue() {
    let mut burns = burn::optim::SgdConfig::new().init();
    let error = cast_with_residue(&mut burns, tables(0.0), FloatDType::BF16).unwrap_err();
    assert!(error.to_string().contains("not Descent's"), "{error}");
}
