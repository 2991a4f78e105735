//! Whole models on the GPU kernel, whose small tensors share launches.

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::tensor::DType::{self, F16, F32};
use burn::tensor::Tensor;
use rstest::rstest;
use serde_json::{Value, json};

use super::support::{Path, assert_close, config, noise, values};
use crate::{averaged, grad_norm};

#[derive(Clone, Copy, PartialEq)]
enum Oddity {
    None,
    TransposedParam,
    TransposedGrad,
    SlicedGrad,
    BroadcastGrad,
    HeldParam,
    HeldGrad,
    HeldBoth,
    /// The gradient is the parameter's own tensor.
    Same,
}

/// More than a launch holds, of sizes 0, 1, odd, packed and large.
fn tensors() -> Vec<([usize; 3], Oddity)> {
    use Oddity::*;
    let plain = [
        [1, 0, 4],
        [1, 1, 1],
        [3, 5, 7],
        [1, 67, 63],
        [2, 50, 44],
        [1, 520, 508],
    ];
    let odd = [
        TransposedParam,
        TransposedGrad,
        SlicedGrad,
        BroadcastGrad,
        HeldParam,
        HeldGrad,
        HeldBoth,
        Same,
    ];
    let many = (1..=17).map(|rows| [1, rows, 8]);
    let plain = plain.into_iter().chain(many).map(|shape| (shape, None));
    plain
        .chain(odd.map(|oddity| ([2, 6, 12], oddity)))
        .collect()
}

fn tensor(path: Path, seed: u64, shape: [usize; 3], dtype: DType) -> Tensor<3> {
    path.tensor(&noise(seed, shape.iter().product()), shape, dtype)
}

fn gradient(path: Path, seed: u64, param: &Param<Tensor<3>>, oddity: Oddity) -> Tensor<3> {
    let ([a, b, c], dtype) = (param.dims(), param.dtype());
    match oddity {
        Oddity::TransposedGrad => tensor(path, seed, [a, c, b], dtype).swap_dims(1, 2),
        Oddity::SlicedGrad => {
            tensor(path, seed, [a, b + 1, c + 3], dtype).slice([0..a, 1..b + 1, 0..c])
        }
        Oddity::BroadcastGrad => tensor(path, seed, [1, 1, c], dtype).expand([a, b, c]),
        Oddity::Same => param.val().inner(),
        _ => tensor(path, seed, [a, b, c], dtype),
    }
}

/// The weights after three steps, then their averages, then the norms of the gradients. With `together`
/// false, each tensor is stepped alone.
fn trained(path: Path, options: &Value, dtype: DType, together: bool) -> Vec<f64> {
    let (mut optimizer, tensors) = (path.init(config(options.clone())), tensors());
    let new = |(seed, &([a, b, c], oddity)): (u64, &([usize; 3], Oddity))| match oddity {
        Oddity::TransposedParam => tensor(path, seed, [a, c, b], dtype).swap_dims(1, 2),
        _ => tensor(path, seed, [a, b, c], dtype),
    };
    let params = (0..).zip(&tensors).map(new);
    let mut model = Vec::from_iter(params.map(|tensor| Param::from_tensor(tensor.autodiff())));
    let mut norms = Vec::new();
    for step in 1..=3 {
        let (mut grads, mut held) = (GradientsParams::new(), Vec::new());
        for (seed, (param, &(_, oddity))) in (100 * step..).zip(model.iter().zip(&tensors)) {
            let grad = gradient(path, seed, param, oddity);
            if matches!(oddity, Oddity::HeldParam | Oddity::HeldBoth) {
                held.push((values(&param.val()), param.val()));
            }
            if matches!(oddity, Oddity::HeldGrad | Oddity::HeldBoth) {
                held.push((values(&grad), grad.clone()));
            }
            grads.register(param.id, grad);
        }
        norms.push(grad_norm(&model, &grads) / 400.0);
        if together {
            model = optimizer.step(0.01, model, grads);
        } else {
            for id in Vec::from_iter(model.iter().map(|param| param.id)) {
                let mut own = GradientsParams::new();
                own.register(id, grads.remove::<3>(id).unwrap());
                model = optimizer.step(0.01, model, own);
                path.device().sync().unwrap();
            }
        }
        assert!(
            held.iter()
                .all(|(before, tensor)| *before == values(tensor)),
            "a held tensor changed"
        );
    }
    let weights = [averaged(&optimizer, &model), model].into_iter().flatten();
    weights
        .flat_map(|param| values(&param.val()))
        .chain(norms)
        .collect()
}

#[rstest]
#[case(json!({"kind": "adamw", "average": {"kind": "uniform"}, "grad_clipping": {"norm": 2.0}}), F32, 1e-6)]
#[case(json!({"kind": "lamb", "weight_decay": 0.1}), F32, 1e-6)]
#[case(json!({"kind": "adafactor", "weight_decay": 0.1, "decoupled_weight_decay": false}), F32, 1e-6)]
// A value on the edge may round either way, so f16 may be one place apart.
#[case(json!({"kind": "lars", "trust_coefficient": 1.0, "state_precision": "int8"}), F16, 1e-3)]
fn a_tensor_steps_as_on_the_cpu_whatever_shares_its_launch(
    #[case] options: Value,
    #[case] dtype: DType,
    #[case] tolerance: f64,
) {
    let together = trained(Path::Gpu, &options, dtype, true);
    assert_close(
        &together,
        &trained(Path::Flex, &options, dtype, true),
        tolerance,
        &options,
    );
    assert!(together == trained(Path::Gpu, &options, dtype, false));
}

/// WebGPU's seven are too few for all of these buffers, and with none every tensor takes Burn's operations.
#[rstest]
#[case(7, json!({"kind": "adafactor", "average": {"kind": "uniform"}}))]
#[case(0, json!({"kind": "adamw"}))]
fn a_device_with_too_few_bindings_takes_tensor_operations(
    #[case] bindings: usize,
    #[case] options: Value,
) {
    let [cpu, gpu] = [Path::Flex, Path::GpuWith(bindings)].map(|path| {
        let run = super::support::Run::on(
            path,
            config(options.clone()),
            tensor(path, 0, [2, 6, 12], F16),
        );
        (1..=3)
            .fold(run, |run, seed| run.step(0.1, &noise(seed, 144)))
            .values()
    });
    assert_close(&gpu, &cpu, 1e-3, options);
}
