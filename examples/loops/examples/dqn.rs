//! Deep Q-learning with a target network and a replay buffer, stopped and resumed.
//!
//! The agent walks along a corridor, and gets a reward of 1 for leaving it on the right.

use std::error::Error;

use burn::nn::{Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use descent_checkpoint::{Checkpoints, Run, Seed};
use descent_optim::{AdamConfig, blend};
use descent_schedule::CosineConfig;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

const CELLS: usize = 5;
const DISCOUNT: f32 = 0.8;
const STEPS: u64 = 800;
const SEED: Seed = Seed::new(0);

#[derive(Module, Debug)]
struct Values {
    hidden: Linear,
    output: Linear,
}

impl Values {
    /// For each of the `cells`, the values of a step to the left and of one to the right.
    fn of(&self, cells: impl Iterator<Item = usize>) -> Tensor<2> {
        let rows =
            Vec::from_iter(cells.flat_map(|cell| (0..CELLS).map(move |i| f32::from(i == cell))));
        let inputs = Tensor::<1>::from_floats(&rows[..], &self.hidden.weight.device());
        let hidden = self
            .hidden
            .forward(inputs.reshape([rows.len() / CELLS, CELLS]));
        self.output.forward(hidden.tanh())
    }
}

#[derive(Module, Debug)]
struct Agent {
    online: Values,
    target: Values,
}

/// The checkpoint holds the agent's place and its replay buffer too.
#[derive(Default, Serialize, Deserialize)]
struct World {
    cell: usize,
    /// A cell, whether the agent went right, and the next cell.
    replay: Vec<(usize, bool, usize)>,
}

/// Trains up to `steps`, from the newest checkpoint if there is one.
fn train(checkpoints: &Checkpoints, steps: u64) -> Result<Agent, Box<dyn Error>> {
    let device = Device::flex().autodiff();
    let online = SEED.init(&device, || Values {
        hidden: LinearConfig::new(CELLS, 16).init(&device),
        output: LinearConfig::new(16, 2).init(&device),
    });
    let target = online.valid();
    let scheduler = CosineConfig::new(0.02, STEPS).init()?;
    let mut run = Run::new(
        Agent { online, target },
        AdamConfig::new().init(),
        scheduler,
        World::default(),
    );
    checkpoints.restore_latest(&mut run)?;

    while run.step < steps {
        let (World { cell, replay }, agent) = (&mut run.extra, &mut run.model);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(SEED.at(run.step));
        let goes_right = match random.random_bool(0.7) {
            true => random.random(),
            false => {
                agent
                    .online
                    .of([*cell].into_iter())
                    .argmax(1)
                    .into_scalar::<i64>()
                    == 1
            }
        };
        let next = if goes_right {
            *cell + 1
        } else {
            cell.saturating_sub(1)
        };
        replay.push((*cell, goes_right, next));
        *cell = next % CELLS;

        let batch = [(); 32].map(|()| replay[random.random_range(0..replay.len())]);
        let has_left =
            Tensor::<2>::from_floats(batch.map(|(.., next)| [f32::from(next == CELLS)]), &device);
        let later = agent.target.of(batch.iter().map(|step| step.2)).max_dim(1);
        let goal = (1.0_f32 - has_left.clone()) * later * DISCOUNT + has_left;
        let actions = Tensor::<2, Int>::from_data(batch.map(|step| [i32::from(step.1)]), &device);
        let values = agent
            .online
            .of(batch.iter().map(|step| step.0))
            .gather(1, actions);

        let grads =
            GradientsParams::from_grads((values - goal).square().mean().backward(), &agent.online);
        run.model.online = run
            .optimizer
            .step(run.scheduler.step(), run.model.online, grads);
        blend(&mut run.model.target, &run.model.online, 0.05)?;
        run.step += 1;
    }
    checkpoints.save(&run)?;
    Ok(run.model)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let [interrupted, unbroken] = ["a", "b"].map(|name| Checkpoints::new(folder.path().join(name)));
    train(&interrupted, 150)?;
    let [resumed, unbroken] = [train(&interrupted, STEPS)?, train(&unbroken, STEPS)?]
        .map(|agent| [agent.online, agent.target].map(|values| values.of(0..CELLS).into_data()));
    assert_eq!(resumed, unbroken);

    let to_the_right = Vec::from_iter(resumed[0].iter::<f32>().skip(1).step_by(2));
    println!("A step to the right is worth {to_the_right:.2?}.");
    for (distance, value) in (0..).zip(to_the_right.iter().rev()) {
        assert!((value - DISCOUNT.powi(distance)).abs() < 0.02);
    }
    Ok(())
}

#[test]
fn it_learns_the_true_values_and_resumes_exactly() {
    main().unwrap();
}
