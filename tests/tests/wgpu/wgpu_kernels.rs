//! What a step does on wgpu, seen through Burn's fusion. With no adapter these tests fail.

use burn::backend::ir::OperationIr;
use burn::module::Param;
use burn::nn::{Linear, LinearConfig};
use burn::optim::{GradientsParams, ModuleOptimizer, Optimizer};
use burn::prelude::*;
use burn::tensor::{DType, StreamId};
use burn_fusion::inspect::{FusionBlock, FusionInspector};
use descent_checkpoint::{Checkpoints, ErrorKind, Run};
use descent_optim::OptimizerConfig;
use serde_json::json;

const TAKE_NORMS: [&str; 2] = ["lamb", "lars"];

fn wgpu() -> Device {
    Device::wgpu(Default::default())
}

fn waves(shape: [usize; 2], phase: f32, device: &Device, dtype: DType) -> Tensor<2> {
    let values: Vec<f32> = (0..shape[0] * shape[1])
        .map(|i| (phase + 1.7 * i as f32).sin())
        .collect();
    Tensor::from_data(
        TensorData::new(values, shape).convert_dtype(dtype),
        (device, dtype),
    )
}

/// Every kind with each kind of weight decay, and the options that add to an equation.
fn configs() -> Vec<OptimizerConfig> {
    let kinds = OptimizerConfig::KINDS
        .iter()
        .zip([true, false].iter().cycle());
    let decayed = kinds.map(|(kind, decoupled)| json!({"kind": kind, "weight_decay": 0.1, "decoupled_weight_decay": decoupled}));
    let variants = [
        json!({"kind": "sgd", "momentum": 0.9, "dampening": 0.1, "nesterov": true, "weight_decay": 0.1}),
        json!({"kind": "adagrad", "lr_decay": 0.1, "initial_accumulator": 0.1}),
        json!({"kind": "rmsprop", "centered": true, "momentum": 0.9, "weight_decay": 0.1}),
        json!({"kind": "adasmooth_delta", "window": 3, "weight_decay": 0.1}),
        json!({"kind": "adam", "amsgrad": true, "weight_decay": 0.1}),
        json!({"kind": "nadam", "variant": "pytorch"}),
    ];
    decayed
        .chain(variants)
        .map(|json| serde_json::from_value(json).unwrap())
        .collect()
}

/// The kernels of steps 2 to 9, whose rates all differ. The first step also clears the state.
fn kernels(mut optimizer: ModuleOptimizer, dtype: DType) -> Vec<Vec<FusionBlock>> {
    let device = wgpu();
    let inspector = FusionInspector::install(StreamId::current());
    let mut param = Param::from_tensor(waves([8, 8], 0.0, &device, dtype).autodiff());
    let mut steps = Vec::new();
    for step in 1..=9_u8 {
        let mut grads = GradientsParams::new();
        grads.register(param.id, waves([8, 8], step.into(), &device, dtype));
        device.sync().unwrap();
        inspector.drain();
        param = optimizer.step(0.01 / f64::from(step), param, grads);
        device.sync().unwrap();
        let launches = |block: &FusionBlock| {
            block
                .operations
                .iter()
                .any(|op| !matches!(op, OperationIr::Drop(_)))
        };
        steps.push(
            inspector
                .drain()
                .into_iter()
                .flat_map(|report| report.blocks)
                .filter(launches)
                .collect(),
        );
    }
    assert!(param.to_data().iter::<f32>().all(f32::is_finite));
    steps.split_off(1)
}

#[test]
fn an_update_is_one_kernel() {
    for config in configs() {
        for dtype in [DType::F32, DType::F16] {
            let steps = kernels(config.init(), dtype);
            if TAKE_NORMS.contains(&config.kind()) {
                println!("{} in {dtype:?}: {} kernels", config.kind(), steps[0].len());
                continue;
            }
            for blocks in steps {
                assert!(
                    matches!(&blocks[..], [one] if one.fuser_name() == Some("ElementWise")),
                    "{config:?}: {blocks:#?}"
                );
            }
        }
    }
    let burns = kernels(burn::optim::AdamConfig::new().init(), DType::F32);
    println!("Burn's own Adam: {} kernels", burns[0].len());
}

/// Takes `steps` with a falling rate, and no reading of its own.
fn run_blind(
    config: OptimizerConfig,
    device: &Device,
    steps: u8,
    mut after_step: impl FnMut(u8),
) -> Tensor<2> {
    let optimizer = config.build();
    let (mut param, mut state) = (waves([8, 8], 0.0, device, DType::F32), None);
    for step in 1..=steps {
        let grad = waves([8, 8], step.into(), device, DType::F32);
        (param, state) = optimizer.step(0.01 / f64::from(step), param, grad, state);
        after_step(step);
    }
    param
}

/// The same executor runs on Burn's capture device, which only records, and so has nothing to read.
#[test]
fn a_step_reads_nothing_back() {
    for config in configs() {
        let device = Device::capture();
        let captured = device.capture_scope(|scope| {
            assert!(
                run_blind(config, &device, 3, |_| ())
                    .try_into_data()
                    .is_err()
            );
            scope.complete([], [])
        });
        assert!(!captured.unwrap().graph.operations.is_empty());
    }
}

#[test]
#[ignore = "another test runs it in a child process, with CubeCL's log on"]
fn log_compilations() {
    for config in configs() {
        println!("[NEXT] {config:?}");
        run_blind(config, &wgpu(), 12, |step| {
            wgpu().sync().unwrap();
            // The log is written by a thread of its own.
            if step == 2 || step == 12 {
                std::thread::sleep(std::time::Duration::from_millis(100));
            }
            if step == 2 {
                println!("[WARM]");
            }
        });
    }
}

#[test]
fn a_changing_rate_or_step_count_compiles_no_kernel() {
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child
        .args(["--exact", "log_compilations", "--ignored", "--nocapture"])
        .env("CUBECL_DEBUG_LOG", "stdout");
    let output = child.output().unwrap();
    let log = String::from_utf8(output.stdout).unwrap();
    let compilations = |text: &str| text.matches("[START_KERNEL_COMPILATION]").count();
    assert!(output.status.success() && compilations(&log) >= OptimizerConfig::KINDS.len() - 1);
    for run in log.split("[NEXT]").skip(1) {
        assert_eq!(
            compilations(run.split_once("[WARM]").unwrap().1),
            0,
            "{}",
            run.lines().next().unwrap()
        );
    }
}

fn linear_run(config: OptimizerConfig, device: &Device) -> Run<Vec<Linear>> {
    let device = device.clone().autodiff();
    let layer = |phase| Linear {
        weight: Param::from_tensor(waves([4, 4], phase, &device, DType::F32)),
        ..LinearConfig::new(4, 4).with_bias(false).init(&device)
    };
    Run::new(vec![layer(0.0), layer(1.0)], config.init(), 0.01, ())
}

fn train(mut run: Run<Vec<Linear>>, until: u64) -> Run<Vec<Linear>> {
    while run.step < until {
        let inputs = waves(
            [6, 4],
            run.step as f32,
            &run.model.devices()[0].clone().autodiff(),
            DType::F32,
        );
        let loss = run
            .model
            .iter()
            .fold(inputs, |x, layer| layer.forward(x).tanh())
            .square()
            .mean();
        let grads = GradientsParams::from_grads(loss.backward(), &run.model);
        run.model = run.optimizer.step(run.scheduler.step(), run.model, grads);
        run.step += 1;
    }
    run
}

fn weights(run: &Run<Vec<Linear>>) -> Vec<f32> {
    run.model
        .iter()
        .flat_map(|layer| layer.weight.to_data().iter().collect::<Vec<f32>>())
        .collect()
}

#[test]
fn a_network_resumes_bit_for_bit_and_its_checkpoint_opens_on_flex() {
    for kind in OptimizerConfig::KINDS {
        let config = kind.parse().unwrap();
        let folder = tempfile::TempDir::new().unwrap();
        let checkpoint = Checkpoints::new(&folder)
            .save(&train(linear_run(config, &wgpu()), 3))
            .unwrap();
        let [on_wgpu, on_flex] = [wgpu(), Device::flex()].map(|device| {
            let mut run = linear_run(config, &device);
            checkpoint.restore(&mut run).unwrap();
            weights(&train(run, 6))
        });
        assert_eq!(
            on_wgpu,
            weights(&train(linear_run(config, &wgpu()), 6)),
            "{kind}"
        );
        assert!(
            on_wgpu
                .iter()
                .zip(on_flex)
                .all(|(a, b)| (a - b).abs() < 1e-4),
            "{kind}"
        );
    }
}

#[test]
fn a_type_that_could_not_be_restored_is_not_saved() {
    let folder = tempfile::TempDir::new().unwrap();
    let tensor = waves([2, 2], 0.0, &wgpu(), DType::F32).cast(DType::Flex32);
    let run = Run::new(Param::from_tensor(tensor), configs()[0].init(), 0.1, ());
    let error = Checkpoints::new(&folder).save(&run).unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::UnsupportedType { .. }),
        "{error}"
    );
}
