use descent_optim::OptimizerConfig;
use rstest::rstest;
use serde_json::{Value, json};

use crate::support::{Folder, TINY, figures};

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

fn names(results: &Value) -> Vec<&str> {
    results["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|run| run["name"].as_str().unwrap())
        .collect()
}

#[test]
fn runs_side_by_side_give_the_figures_of_runs_alone() {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!(
        "compare {TINY} --optimizer nag,adam --seed 1,2 --jobs 4 --out together"
    ));
    folder.run(&format!(
        "compare {TINY} --optimizer adam --seed 2 --jobs 1 --out alone"
    ));
    let together = folder.json("together/results.json");
    assert_eq!(names(&together), ["nag", "nag", "adam", "adam"]);
    assert_eq!(
        together["runs"][3],
        folder.json("alone/results.json")["runs"][0]
    );
    assert!(folder.text("together/test-loss.svg").contains("<polygon"));
}

#[test]
fn finished_runs_are_kept_unless_a_setting_changes() {
    let folder = Folder::with_tiny_mnist();
    let run = |options: &str| folder.run(&format!("compare {TINY} {options}"));
    run("--optimizer sgd");
    assert!(run("--optimizer sgd,adam").contains("1 of 2 runs have finished before"));
    run("--optimizer sgd,adam --out fresh");
    assert_eq!(
        folder.read("results/results.json"),
        folder.read("fresh/results.json")
    );
    for change in ["--lr 0.5", "--epochs 2", "--seed 1", "--backend ndarray"] {
        assert!(
            !run(&format!("--optimizer sgd {change}")).contains("finished before"),
            "{change}"
        );
    }
    folder.write(
        "mnist/t10k-labels-idx1-ubyte",
        crate::support::idx(&[50], &[1; 50]),
    );
    assert!(!run("--optimizer sgd").contains("finished before"));
}

#[test]
fn a_method_that_diverges_is_reported_and_the_others_go_on() {
    let folder = Folder::with_tiny_mnist();
    folder.write("methods.toml", "[[methods]]\noptimizer = 'sgd'\nlr = 1e30\n\n[[methods]]\noptimizer = { kind = 'nadam', beta_1 = 0.8 }\nschedule = 'cosine'\n");
    assert!(
        folder
            .run(&format!("compare {TINY} --config methods.toml"))
            .contains("seed 0 diverged in epoch 1")
    );
    let results = folder.json("results/results.json");
    assert_eq!(names(&results), ["sgd", "nadam, cosine"]);
    assert_eq!(
        [
            &results["runs"][0]["diverged"],
            &results["runs"][1]["diverged"]
        ],
        [true, false]
    );
    assert_eq!(
        results["runs"][1]["schedule"],
        json!({"kind": "cosine", "initial_lr": 0.002, "final_lr": 0.0, "total_steps": 20})
    );
    assert_eq!(figures(&results, "test_loss")[1].len(), 5);
}

#[test]
fn every_schedule_that_is_offered_by_name_trains() {
    let folder = Folder::with_tiny_mnist();
    let message = folder.refusal(&format!("compare {TINY} --schedule cosin"));
    let known = message
        .rsplit(": ")
        .next()
        .unwrap()
        .replace([' ', '\n'], "");
    folder.run(&format!(
        "compare {TINY} --epochs 1 --optimizer sgd --schedule {known}"
    ));
    assert_eq!(names(&folder.json("results/results.json")).len(), 22);
}

#[test]
fn a_users_names_stay_text() {
    let folder = Folder::with_tiny_mnist();
    folder.write(
        "methods.json",
        json!({"methods": [{"name": "=1+<script>&", "optimizer": "adam"}]}).to_string(),
    );
    folder.run(&format!("compare {TINY} --config methods.json"));
    for file in ["report.html", "rate.svg"] {
        let text = folder.text(&format!("results/{file}"));
        assert!(
            text.contains("=1+&lt;script&gt;&amp;") && !text.contains("<script"),
            "{file}"
        );
    }
    assert!(
        folder
            .text("results/results.csv")
            .lines()
            .nth(1)
            .unwrap()
            .starts_with("'=1+")
    );
}

#[rstest]
#[case("--optimizer adam2", "unknown optimizer `adam2`")]
#[case(r#"--optimizer {"kind":"adam","beta_1":2}"#, "`beta_1` is 2.0")]
#[case("--optimizer adam --lr -1", "`lr`")]
#[case(r#"--lr 1 --schedule {"kind":"constant","lr":2}"#, "rates of its own")]
#[case("--config absent.toml", "absent.toml")]
#[case("--seed 1,1", "twice")]
#[cfg_attr(not(feature = "wgpu"), case("--backend wgpu", "--features wgpu"))]
fn bad_settings_are_named(#[case] options: &str, #[case] expected: &str) {
    let message = Folder::with_tiny_mnist().refusal(&format!("compare {TINY} {options}"));
    assert!(message.contains(expected), "{message}");
}

#[rstest]
#[case("ndarray")]
#[cfg_attr(feature = "wgpu", case("wgpu"))]
fn another_backend_trains_as_flex_does(#[case] backend: &str) {
    let folder = Folder::with_tiny_mnist();
    let [flex, other] = ["flex", backend].map(|backend| {
        folder.run(&format!(
            "compare {TINY} --optimizer adam,adasmooth --lr 0.005 --backend {backend}"
        ));
        folder.json("results/results.json")
    });
    let [expected, losses] = [&flex, &other].map(|results| figures(results, "test_loss").concat());
    assert!(
        expected
            .iter()
            .zip(&losses)
            .all(|(a, b)| (a - b).abs() < 1e-3),
        "{expected:?} {losses:?}"
    );
    assert!(
        figures(&other, "test_accuracy")
            .iter()
            .all(|run| run[4] == 1.0)
    );
}
