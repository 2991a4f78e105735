//! Fair comparisons, and what is said of them.

use std::process::Stdio;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rstest::rstest;
use serde_json::json;

use crate::support::{Folder, TINY, figures, idx};

#[test]
fn each_rate_is_a_method_and_the_one_that_learns_wins() {
    let folder = Folder::with_tiny_mnist();
    let output = folder.run(&format!(
        "compare {TINY} --optimizer adam --lr 1e-7,0.03 --schedule cosine --seed 0,1"
    ));
    let page = folder.text("results/report.html");
    for expected in [
        "The winner is adam, cosine at 0.03",
        "cosine, peak 0.03",
        "final test",
        "commonest class gives 10.00%",
        "only 20 steps",
    ] {
        assert!(
            output.contains(expected) && page.contains(expected),
            "{expected}: {output}"
        );
    }
    let code = page.split_once("<pre>").unwrap().1;
    assert!(
        code.contains("AdamConfig::new().init()") && code.contains("CosineConfig::new(0.03, 20)")
    );
    assert!(page.contains("beta_1 = 0.9") && !page.contains("&quot;kind"));
    assert!(page.contains(">100 at epoch 5<"));
}

#[test]
fn equal_methods_have_no_winner() {
    let folder = Folder::with_tiny_mnist();
    // Both also write the same file, at the same time.
    for out in 0..5 {
        let output = folder.run(&format!(
            "compare {TINY} --optimizer adam,adam,adam,adam --lr 0.03 --jobs 4 --out {out} --seed 0"
        ));
        assert!(
            output.contains("too close to call") && !output.contains("winner"),
            "{output}"
        );
    }
}

#[test]
fn the_books_table_gets_no_verdict() {
    let output = Folder::with_tiny_mnist().run(&format!("compare {TINY}"));
    assert!(
        output.contains("best test in 5 epochs") && !output.contains("commonest"),
        "{output}"
    );
}

#[test]
fn tuning_never_sees_the_test_rows() {
    let folder = Folder::with_tiny_mnist();
    let tune = || {
        let output = folder.run(&format!(
            "compare {TINY} --optimizer sgd --tune --lr 1e9,0.5,1e-5"
        ));
        assert!(!output.contains("at the edge"), "{output}");
        folder.json("results/results.json")
    };
    let before = tune();
    folder.write("mnist/t10k-labels-idx1-ubyte", idx(&[50], &[1; 50]));
    let after = tune();
    assert_eq!(
        before["runs"][0]["schedule"],
        json!({"kind": "constant", "lr": 0.5})
    );
    assert_eq!(
        before["tuning"][0]["trials"][2],
        json!({"rate": 1e9, "held_out_loss": null})
    );
    assert_eq!(before["tuning"], after["tuning"]);
    assert_ne!(figures(&before, "test_loss"), figures(&after, "test_loss"));
}

#[rstest]
#[case("--optimizer sgd --lr 1e-5", "0.001, is at the edge: the highest")]
#[case("--optimizer sgd --lr 0.1,1e9", "0.1, is at the edge: the lowest")]
#[case(
    "--optimizer sgd --lr 1e9,1e10",
    "diverged at every rate that was tried"
)]
#[case(
    r#"--optimizer sgd --schedule {"kind":"constant","lr":0.1}"#,
    "is not tuned"
)]
fn tuning_says_what_it_could_not_find(#[case] options: &str, #[case] expected: &str) {
    let output = Folder::with_tiny_mnist().run(&format!("compare {TINY} --tune {options}"));
    assert!(output.contains(expected), "{output}");
}

#[test]
fn the_batch_size_sets_the_steps_and_belongs_to_a_run() {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!("compare {TINY} --optimizer sgd"));
    let output = folder.run(&format!("compare {TINY} --optimizer sgd --batch-size 30"));
    assert!(output.contains("only 35 steps") && !output.contains("finished before"));
    folder.run(&format!("train {TINY} --batch-size 30"));
    assert!(
        folder
            .refusal(&format!("train {TINY} --resume"))
            .contains("`batch_size` was 30 and is now 64")
    );
}

#[rstest]
#[case("compare", "report.html")]
#[case("train", "model.bpk")]
fn nothing_is_lost_when_the_reader_leaves(#[case] command: &str, #[case] file: &str) {
    let folder = Folder::with_tiny_mnist();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let status = folder
        .command(&format!("{command} {TINY} --optimizer sgd"))
        .stdout(Stdio::from(writer))
        .status();
    assert!(status.unwrap().success() && folder.path(&format!("results/{file}")).exists());
}

#[test]
fn a_config_takes_any_letter_case_and_any_name() {
    let folder = Folder::with_tiny_mnist();
    let method = json!({"name": "a\u{ffff}b", "optimizer": "ADAMW", "schedule": {"kind": "Constant", "lr": 0.1}});
    folder.write("methods.json", json!({"methods": [method]}).to_string());
    folder.run(&format!("compare {TINY} --config methods.json --epochs 2"));
    let svg = folder.text("results/test-accuracy.svg");
    assert!(svg.contains("\nab\n") && !svg.contains('\u{ffff}'));
    // The ticks of the epochs.
    assert!(svg.contains("\n1\n") && svg.contains("\n2\n") && !svg.contains("\n1.2\n"));
}

#[test]
fn the_example_in_the_help_is_understood() {
    let folder = Folder::with_tiny_mnist();
    let help = folder.run("compare --help");
    assert!(help.contains("schedule_free_adamw") && help.contains("warm_restarts"));
    let example = help.rsplit("descent-mlp ").next().unwrap();
    assert!(
        folder
            .run(&example.replace("--dataset census", TINY))
            .contains("held out")
    );
}

/// Whether the book's methods are said to beat guessing, on rows whose class follows an input with this chance.
fn finds_a_signal(seed: u64, rows: usize, chance: f64) -> bool {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut row = || {
        let [a, b, c] = [(); 3].map(|()| random.random_range(-1.0..1.0));
        format!(
            "{a:.3},{b:.3},{c:.3},{}\n",
            (a > 0.0) == random.random_bool(chance)
        )
    };
    let folder = Folder::new();
    folder.write(
        "table.csv",
        format!("a,b,c,y\n{}", String::from_iter((0..rows).map(|_| row()))),
    );
    !folder
        .run("compare --csv table.csv --label y")
        .contains("No method does better than guessing")
}

#[test]
fn noise_is_called_noise() {
    let alarms = (0..20)
        .filter(|&seed| finds_a_signal(seed, 240, 0.5))
        .count();
    assert!(alarms <= 1, "{alarms} of 20");
}

#[rstest]
fn a_signal_on_a_small_table_is_found(#[values((240, 0.85), (60, 1.0))] table: (usize, f64)) {
    assert!(finds_a_signal(0, table.0, table.1));
}

#[rstest]
#[case("compare --lr 0,001", "as in 0.001")]
#[case("train --lr 0,1", "as in 0.1")]
#[case("compare --tune --lr 0.1,1,05", "as in 1.05")]
fn a_decimal_comma_in_a_rate_is_named(#[case] command: &str, #[case] expected: &str) {
    let folder = Folder::with_tiny_mnist();
    let message = folder.refusal(&format!("{command} {TINY}"));
    assert!(
        message.contains("comma") && message.contains(expected),
        "{message}"
    );
    assert!(
        folder
            .refusal("schedule cosine --steps 2 --lr 0,5")
            .contains("comma")
    );
}

#[rstest]
fn no_command_overwrites_anothers_report(#[values(true, false)] is_marked: bool) {
    let folder = Folder::with_tiny_mnist();
    let report = |place: &str| {
        ["report.html", "results.json", "test-loss.svg"]
            .map(|name| folder.read(&format!("{place}/{name}")))
    };
    folder.run(&format!("train {TINY}"));
    if !is_marked {
        std::fs::remove_file(folder.path("results/.report-of")).unwrap();
    }
    let of_train = report("results");
    assert!(
        folder
            .run(&format!("compare {TINY} --optimizer sgd,lion"))
            .contains("has moved")
    );
    assert!(
        !folder
            .run(&format!("compare {TINY} --optimizer sgd"))
            .contains("has moved")
    );
    let of_compare = report("results");
    folder.run(&format!("train {TINY} --resume"));
    assert!(
        report("results/train-report") == of_train
            && report("results/compare-report") == of_compare
    );
}

#[test]
fn every_curve_has_a_colour_of_its_own() {
    let (folder, rates) = (
        Folder::with_tiny_mnist(),
        Vec::from_iter((1..=16).map(|k| format!("{k}e-3"))),
    );
    folder.run(&format!(
        "compare {TINY} --optimizer sgd --epochs 2 --lr {}",
        rates.join(",")
    ));
    let svg = folder.text("results/test-loss.svg");
    let colours = std::collections::HashSet::<&str>::from_iter(
        svg.split("stroke=\"").skip(1).map(|rest| &rest[..7]),
    );
    // The grid has one too, and the axes share the palette's black.
    assert!(colours.len() > 16, "{colours:?}");
}
