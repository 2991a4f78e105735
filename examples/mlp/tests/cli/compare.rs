use descent_optim::OptimizerConfig;
use serde_json::json;

use crate::support::{Folder, figures};

#[test]
fn the_seven_methods_learn_census() {
    let folder = Folder::new();
    let table = folder.run("compare --dataset census --epochs 2 --out out");
    assert!(
        table.contains("AdaSmoothDelta") && table.contains("CC BY 4.0"),
        "{table}"
    );

    let results = folder.json("out/results.json");
    let expected = [
        json!({"kind": "momentum", "momentum": 0.9}),
        json!({"kind": "adagrad", "epsilon": 1e-6}),
        json!({"kind": "rmsprop", "rho": 0.99, "epsilon": 1e-6}),
        json!({"kind": "adadelta", "rho": 0.99, "epsilon": 1e-6}),
        json!({"kind": "adasmooth", "rho_1": 0.5, "rho_2": 0.9, "epsilon": 1e-6, "window": 535}),
        json!({"kind": "adasmooth", "rho_1": 0.5, "rho_2": 0.95, "epsilon": 1e-6, "window": 535}),
        json!({"kind": "adasmooth_delta", "rho_1": 0.5, "rho_2": 0.9, "epsilon": 1e-6, "window": 535}),
    ];
    let parse = |config| serde_json::from_value::<OptimizerConfig>(config).unwrap();
    let runs = results["runs"].as_array().unwrap();
    let configs: Vec<_> = runs
        .iter()
        .map(|run| parse(run["optimizer"].clone()))
        .collect();
    assert_eq!(configs, expected.map(parse));

    let last: Vec<f64> = figures(&results, "test_accuracy")
        .iter()
        .map(|run| run[1])
        .collect();
    assert!(
        last.iter().all(|accuracy| (0.8..1.0).contains(accuracy)),
        "{last:?}"
    );
    assert!(last.iter().any(|&accuracy| accuracy > 0.845), "{last:?}");
}

#[test]
fn the_seed_decides_the_figures() {
    let folder = Folder::with_tiny_mnist();
    let losses = |seed: u64, out: &str| {
        folder.run(&format!(
            "compare --dataset mnist --data-dir mnist --epochs 2 --seed {seed} --out {out}"
        ));
        let results = folder.json(&format!("{out}/results.json"));
        assert_eq!(results["runs"][6]["seed"], seed);
        figures(&results, "train_loss")
    };
    let first = losses(7, "a");
    assert_eq!(first, losses(7, "b"));
    assert_ne!(first, losses(8, "c"));
}
