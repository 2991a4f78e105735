//! A network fitted by L-BFGS, beside Burn's own. Both keep a history of 100.

use std::cell::Cell;
use std::time::Instant;

use burn::nn::{Linear, LinearConfig};
use burn::optim::{GradientsParams, LBFGSConfig, LineSearchFn};
use burn::prelude::*;
use burn::tensor::Distribution;
use descent_solve::Solver;

const EVALUATIONS: usize = 500;

/// Two hidden layers of 64 with tanh, in f32.
type Network = Vec<Linear>;

pub fn fit() {
    println!(
        "\n| L-BFGS | seed | evaluations | loss | seconds |\n|{}",
        " --- |".repeat(5)
    );
    for seed in 0..9 {
        let device = Device::flex().autodiff();
        device.seed(seed);
        let inputs = Tensor::<2>::random([1024, 2], Distribution::Uniform(-2.0, 2.0), &device);
        let [u, v] = [0, 1].map(|column| inputs.clone().narrow(1, column, 1));
        let targets = (u * 2.0).sin() * (v * 3.0).cos();
        let network: Network = [(2, 64), (64, 64), (64, 1)]
            .map(|(from, to)| LinearConfig::new(from, to).init(&device))
            .into();
        let calls = Cell::new(0);
        let loss = |network: &Network| {
            calls.set(calls.get() + 1);
            let hidden = network[..2]
                .iter()
                .fold(inputs.clone(), |x, layer| layer.forward(x).tanh());
            (network[2].forward(hidden) - targets.clone())
                .square()
                .mean()
        };
        // Parameters are drawn at their first use, which has to come before any clone.
        drop(loss(&network));

        let report = |library: &str, fit: &dyn Fn(Network) -> Network| {
            calls.set(0);
            let began = Instant::now();
            let fitted = fit(network.clone());
            let (seconds, evaluations) = (began.elapsed().as_secs_f64(), calls.get());
            println!(
                "| {library} | {seed} | {evaluations} | {:.2e} | {seconds:.2} |",
                loss(&fitted).into_scalar::<f64>()
            );
        };
        report("Descent", &|network| {
            let solver = Solver::default().with_max_evaluations(EVALUATIONS);
            solver.fit(network, loss).expect("it has parameters").0
        });
        report("Burn", &|network| {
            let config = LBFGSConfig::new()
                .with_line_search_fn(LineSearchFn::StrongWolfe)
                .with_max_iter(EVALUATIONS)
                .with_max_eval(Some(EVALUATIONS));
            let evaluate = |network: Network| {
                let loss = loss(&network);
                (
                    loss.clone().into_scalar(),
                    GradientsParams::from_grads(loss.backward(), &network),
                )
            };
            config.init().step(1.0, network, evaluate).0
        });
    }
}
