//! What a step does on wgpu, seen through Burn's fusion.

use burn::backend::ir::OperationIr;
use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer, Optimizer};
use burn::prelude::*;
use burn::tensor::{DType, StreamId};
use burn_fusion::inspect::{FusionBlock, FusionInspector};
use descent_optim::{Average, OptimizerConfig, SgdConfig};
use serde_json::json;

use crate::{waves, wgpu};

const TAKE_NORMS: [&str; 4] = ["lamb", "lars", "adafactor", "muon"];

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
        json!({"kind": "adamw", "cautious_weight_decay": true, "average": {"kind": "uniform", "start": 4}}),
        json!({"kind": "adan", "weight_decay": 0.1}),
        json!({"kind": "schedule_free_adamw", "weight_decay": 0.1, "warmup_steps": 5}),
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
    let fuser = if cfg!(feature = "wgpu") {
        "Descent"
    } else {
        "ElementWise"
    };
    for (index, config) in configs().into_iter().enumerate() {
        // Each kernel takes seconds to compile, and half precision is the same around every rule.
        for dtype in [DType::F32]
            .into_iter()
            .chain((index % 8 == 0).then_some(DType::F16))
        {
            let steps = kernels(config.init(), dtype);
            if TAKE_NORMS.contains(&config.kind()) {
                println!("{} in {dtype:?}: {} kernels", config.kind(), steps[0].len());
                continue;
            }
            for blocks in steps {
                assert!(
                    matches!(&blocks[..], [one] if one.fuser_name() == Some(fuser)),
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
    optimizer: impl Optimizer,
    device: &Device,
    steps: u8,
    mut after_step: impl FnMut(u8),
) -> Tensor<2> {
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
                run_blind(config.build(), &device, 3, |_| ())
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
    let after_step = |step| {
        wgpu().sync().unwrap();
        // The log is written by a thread of its own.
        if step == 2 || step == 12 {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        if step == 2 {
            println!("[WARM]");
        }
    };
    for config in configs() {
        println!("[NEXT] {config:?}");
        run_blind(config.build(), &wgpu(), 12, after_step);
    }
    if cfg!(feature = "wgpu") {
        println!("[NEXT] options that follow a schedule, through zero");
        let cycle = |step| 0.2 * (step % 4) as f64;
        let config = SgdConfig::new()
            .with_schedule(SgdConfig::with_momentum, cycle)
            .with_schedule(SgdConfig::with_weight_decay, cycle)
            .with_schedule(
                |config, decay| config.with_average(Some(Average::exponential(decay))),
                cycle,
            );
        run_blind(config.build(), &wgpu(), 12, after_step);
    }
}

#[test]
fn a_changing_rate_or_step_count_compiles_no_kernel() {
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child
        .args([
            "--exact",
            "wgpu_kernels::log_compilations",
            "--ignored",
            "--nocapture",
        ])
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

/// Burn's kernels round by what it fuses, so that must not depend on whether a checkpoint has emptied its
/// queue. These passes begin with operations that need no parameter, while the updates may still wait.
#[rstest::rstest]
fn what_follows_a_step_is_fused_as_after_a_checkpoint(#[values(1, 3, 12)] tensors: u8) {
    let device = wgpu().autodiff();
    let new = |phase: u8| waves([8, 8], phase.into(), &device, DType::F32);
    let (inputs, gain) = (new(20), new(21));
    let fused = |is_emptied: bool| {
        let mut model = Vec::from_iter((0..tensors).map(|phase| Param::from_tensor(new(phase))));
        let mut optimizer = descent_optim::AdamConfig::new().init();
        let inspector = FusionInspector::install(StreamId::current());
        for _ in 0..4 {
            let layer = |x: Tensor<2>, bias: &Param<Tensor<2>>| x * gain.clone() + bias.val();
            let loss = model
                .iter()
                .fold(inputs.clone() * 1.1, layer)
                .sin()
                .sum_dim(0);
            let grads = GradientsParams::from_grads(loss.backward(), &model);
            model = optimizer.step(0.01, model, grads);
            if is_emptied {
                device.sync().unwrap();
            }
        }
        device.sync().unwrap();
        let blocks = inspector
            .drain()
            .into_iter()
            .flat_map(|report| report.blocks);
        let computes = |op: &&OperationIr| {
            !matches!(
                op,
                OperationIr::Drop(_) | OperationIr::Init(_) | OperationIr::Custom(_)
            )
        };
        let sizes = blocks.map(|block| block.operations.iter().filter(computes).count());
        Vec::from_iter(sizes.filter(|&size| size > 0))
    };
    assert_eq!(fused(false), fused(true));
}
