use burn::module::Param;
use burn::nn::{BatchNorm, BatchNormConfig};
use burn::optim::{AdamConfig, SgdConfig};
use burn::prelude::*;
use descent_schedule::{RangeTest, RangeTestConfig};
use rstest::rstest;

fn sweep(config: RangeTestConfig, loss: impl Fn(Tensor<1>, u64) -> Tensor<1>) -> RangeTest {
    let x = Param::from_tensor(Tensor::<1>::ones([1], &Device::flex().autodiff()));
    config
        .run(&x, &SgdConfig::new().init(), |x, step| loss(x.val(), step))
        .unwrap()
}

/// On 5x², each step multiplies x by 1 − 10η, so rates above 0.2 diverge.
#[rstest]
fn a_quadratic_follows_its_closed_form(#[values(0.0, -100.0)] offset: f64) {
    let test = sweep(RangeTestConfig::new(), |x, _| x.square() * 5.0 + offset);
    let mut x = 1.0;
    for (step, point) in (0..).zip(&test.curve).take(70) {
        let lr = 1e-7 * 1e8_f64.powf(f64::from(step) / 99.0);
        assert!((point.lr / lr - 1.0).abs() < 1e-12);
        assert!((point.loss - (5.0 * x * x + offset)).abs() < 1e-4);
        x *= 1.0 - 10.0 * lr;
    }
    assert!(test.diverged && test.curve.last().unwrap().lr > 0.2);
    let (lower, upper) = test.suggested.unwrap().into_inner();
    assert!(
        1e-4 < lower && lower < upper && upper < 0.2,
        "{lower}..{upper}"
    );
}

#[test]
fn smoothing_is_corrected_for_its_start() {
    let config = RangeTestConfig::new()
        .with_total_steps(2)
        .with_smoothing(0.5);
    let test = sweep(config, |x, step| x * 0.0 + (4 - 3 * step) as f64);
    let smoothed: Vec<f64> = test.curve.iter().map(|point| point.smoothed_loss).collect();
    assert_eq!(smoothed, [4.0, 2.0]);
}

#[test]
fn a_flat_or_nan_loss_suggests_nothing() {
    let flat = sweep(RangeTestConfig::new(), |x, _| x * 0.0 + 1.0);
    assert_eq!(
        (flat.curve.len(), flat.suggested, flat.diverged),
        (100, None, false)
    );
    let nan = sweep(RangeTestConfig::new(), |x, _| x * f64::NAN);
    assert_eq!(
        (nan.curve.len(), nan.suggested, nan.diverged),
        (0, None, true)
    );
}

#[test]
fn the_callers_model_keeps_its_weights_and_running_statistics() {
    let device = Device::flex().autodiff();
    let model = BatchNormConfig::new(2).init(&device);
    let snapshot = |model: &BatchNorm| model.valid().into_record().into_bytes().unwrap();
    let before = snapshot(&model);
    let inputs = Tensor::<3>::from_floats([[[1.0, 5.0], [2.0, -9.0]]], &device);
    let loss = |model: &BatchNorm, _| model.forward(inputs.clone()).square().mean();
    let test = RangeTestConfig::new()
        .run(&model, &AdamConfig::new().init(), loss)
        .unwrap();
    assert!(test.suggested.is_some());
    assert_eq!(snapshot(&model), before);
}
