//! A run that has the memory for a step has it for every other call, but for the copies that a call takes or returns.
//! The model is one table, as in Gaussian splatting, so that a second copy of any one tensor shows.

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::FloatDType;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::*;

const ROWS: usize = 1 << 15;
const WIDTH: usize = 60;

/// The bytes of the weights, which are the unit of a peak.
pub const COPY: usize = 4 * ROWS * WIDTH;

/// Runs some work, and returns the most bytes that were in use meanwhile.
pub type Meter<'a> = &'a dyn Fn(&mut dyn FnMut()) -> usize;

type Table = Run<Param<Tensor<2>>>;

fn rows(count: usize, device: &Device) -> Tensor<2> {
    Tensor::full([count, WIDTH], 0.5, device)
}

fn start(config: OptimizerConfig, count: usize, device: &Device) -> Table {
    Run::new(
        Param::from_tensor(rows(count, device).autodiff()),
        config.init(),
        0.01,
        (),
    )
}

fn gradients(run: &Table) -> GradientsParams {
    let mut grads = GradientsParams::new();
    grads.register(run.model.id, run.model.val().inner().ones_like());
    grads
}

/// The only copy of the model.
fn taken(run: &mut Table) -> Param<Tensor<2>> {
    let stand_in = Param::from_tensor(rows(1, &run.model.device()));
    std::mem::replace(&mut run.model, stand_in)
}

fn step(run: &mut Table, guard: Option<&mut Guard>) {
    step_on(gradients(run), run, guard)
}

fn step_on(grads: GradientsParams, run: &mut Table, guard: Option<&mut Guard>) {
    let model = taken(run);
    run.model = match guard {
        Some(guard) => guard.step(&mut run.optimizer, 0.01, model, grads).0,
        None => run.optimizer.step(0.01, model, grads),
    };
}

/// Each call, with its peak in copies of the weights, and the most by which that may be above the first, a step's.
pub fn of_every_call(
    config: OptimizerConfig,
    device: &Device,
    meter: Meter<'_>,
) -> Vec<(&'static str, f64, f64)> {
    let mut peaks = Vec::new();
    let mut measure = |name, room, work: &mut dyn FnMut()| {
        peaks.push((name, meter(work) as f64 / COPY as f64, room));
    };
    let folder = tempfile::tempdir().unwrap();
    let checkpoints = Checkpoints::new(&folder).with_keep(1);
    let mut run = start(config, ROWS, device);
    step(&mut run, None);
    measure("a step", 0.0, &mut || step(&mut run, None));
    let mut guard = GuardConfig::new().with_max_norm(Some(1.0)).init();
    measure("a guarded step", 0.3, &mut || {
        step(&mut run, Some(&mut guard))
    });
    measure("clip_grad_norm", 0.3, &mut || {
        _ = clip_grad_norm(&run.model, &mut gradients(&run), 1.0)
    });
    measure("grad_norms", 0.3, &mut || {
        drop(grad_norms(&run.model, &gradients(&run)))
    });
    // The sum is one more copy.
    measure("a step on accumulated gradients", 1.3, &mut || {
        let mut sum = Accumulator::new();
        (0..3).for_each(|_| sum.add(&run.model, gradients(&run), 2.0));
        step_on(sum.take_mean(), &mut run, None)
    });
    measure("blend", 0.3, &mut || {
        let mut target = Param::from_tensor(rows(ROWS, device));
        blend(&mut target, &run.model, 0.01).unwrap()
    });
    measure("a save", 0.3, &mut || drop(checkpoints.save(&run).unwrap()));

    run = start(config, ROWS, device);
    measure("the first step", 0.3, &mut || step(&mut run, None));
    run = start(config, ROWS, device);
    let checkpoint = checkpoints.latest().unwrap().unwrap();
    measure("a restore", 0.3, &mut || {
        checkpoint.restore(&mut run).unwrap()
    });
    measure("restore_trainable", 0.3, &mut || {
        checkpoint.restore_trainable(&mut run).unwrap()
    });
    measure("the first step after a restore", 0.3, &mut || {
        step(&mut run, None)
    });
    measure("loading the weights", 0.3, &mut || {
        drop(checkpoint.weights().load_into(&mut run.model).unwrap())
    });
    measure("averaged", 0.3, &mut || {
        drop(averaged(&run.optimizer, &run.model))
    });
    measure("reading a slot", 0.3, &mut || {
        drop(
            read_state(&run.optimizer, &run.model)[0]
                .slot::<2>("mean")
                .unwrap(),
        );
    });
    measure("slot_as_model", 0.3, &mut || {
        drop(slot_as_model(&run.optimizer, &run.model, "mean").unwrap())
    });
    measure("setting a slot", 0.6, &mut || {
        edit_state(&mut run.optimizer, &run.model, |state| {
            state.set_slot("mean", rows(ROWS, device))
        })
        .unwrap();
    });

    let kept = Vec::from_iter((0..ROWS).filter(|row| row % 20 != 7));
    measure("keep_rows", 0.5, &mut || {
        keep_rows(&mut run.optimizer, &mut run.model, 0, &kept).unwrap()
    });
    // Back to the first size, so that all peaks are of one table.
    let refill = rows(ROWS - kept.len(), device);
    append_rows(&mut run.optimizer, &mut run.model, 0, refill).unwrap();
    (0..10).for_each(|_| step(&mut run, None));

    measure("append_rows", 0.5, &mut || {
        append_rows(
            &mut run.optimizer,
            &mut run.model,
            0,
            rows(ROWS / 50, device),
        )
        .unwrap();
    });
    measure("five steps with new rows", 0.5, &mut || {
        (0..5).for_each(|_| step(&mut run, None))
    });
    measure("a save with new rows", 0.3, &mut || {
        drop(checkpoints.save(&run).unwrap())
    });
    run = start(config, ROWS + ROWS / 50, device);
    checkpoints.restore_latest(&mut run).unwrap();
    measure("the steps up to their joining", 0.5, &mut || {
        (0..6).for_each(|_| step(&mut run, None))
    });

    let scattered = Vec::from_iter((0..ROWS).step_by(50));
    measure("reset_rows", 0.5, &mut || {
        reset_rows(&mut run.optimizer, &run.model, 0, &scattered).unwrap()
    });
    measure("the steps after a reset", 0.5, &mut || {
        (0..11).for_each(|_| step(&mut run, None))
    });

    // Compact state is made from full tensors, and they from it. That goes by pieces, each a thirtieth of this table,
    // and the work on one takes up to a dozen times its size.
    let (packing, pieces) = match serde_json::json!(config)["state_precision"] == "full" {
        true => (0.0, 0.3),
        false => (1.0, 12.0 / 30.0),
    };
    run = start(config, ROWS, device);
    measure("start_state", packing + pieces, &mut || {
        let [mean, square] = [(); 2].map(|()| Param::from_tensor(rows(ROWS, device)));
        let slots = [("mean", &mean), ("mean_square", &square)];
        start_state(&mut run.optimizer, &run.model, 10, &slots).unwrap()
    });
    step(&mut run, None);
    // Both hold the weights in f32, in f16 and as a residue, which is half a copy more than weights and a gradient.
    let room = 0.5 + packing / 2.0 + pieces;
    measure("cast_with_residue", room, &mut || {
        let model = taken(&mut run);
        run.model = cast_with_residue(&mut run.optimizer, model, FloatDType::F16).unwrap()
    });
    measure("master_weights", room, &mut || {
        drop(master_weights(&run.optimizer, &run.model))
    });
    peaks
}

pub fn check(config: OptimizerConfig, device: &Device, meter: Meter<'_>) {
    let peaks = of_every_call(config, device, meter);
    println!("{}", serde_json::json!(config));
    for (name, peak, _) in &peaks {
        println!("{peak:5.2}  {name}");
    }
    let of_a_step = peaks[0].1;
    // The meter sees at least the weights and their gradient.
    assert!(of_a_step > 2.0);
    for (name, peak, room) in peaks {
        assert!(
            peak <= of_a_step + room,
            "{name} takes {peak:.2} copies, and a step {of_a_step:.2}"
        );
    }
}
