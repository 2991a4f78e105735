//! New rows, under the model of `train --csv`.

use rstest::rstest;

use crate::faults::{cycle, folder, table};
use crate::support::{Folder, figures};

/// The class is "=big" for a heavy red thing, and else "-1".
fn trained() -> Folder {
    let row = |i: usize| {
        let (weight, colour) = (1000 + i * 17 % 40 * 5, cycle(&["red", "red", "blue"])(i));
        let class = if weight >= 1100 && colour == "red" {
            "=big"
        } else {
            "-1"
        };
        format!("{},{weight} kg,{class},{colour}", i + 1)
    };
    let folder = folder(&table("id,weight,y,colour", row));
    folder.run("train --csv table.csv --label y --lr 0.02 --epochs 60");
    folder
}

fn column(csv: &str, index: usize) -> Vec<String> {
    csv.lines()
        .skip(1)
        .map(|line| line.split(',').nth(index).unwrap().to_owned())
        .collect()
}

#[test]
fn the_training_table_gets_the_losses_of_the_report() {
    let folder = trained();
    folder.run("predict --csv table.csv --out out.csv");
    let (predicted, classes) = (folder.text("out.csv"), column(&folder.text("table.csv"), 2));
    assert!(predicted.starts_with("line,prediction,probability of -1,probability of =big\n2,-1,"));
    let chance = |(row, class): (usize, &String)| {
        column(&predicted, 2 + usize::from(class == "=big"))[row]
            .parse::<f64>()
            .unwrap()
    };
    let loss: f64 = classes
        .iter()
        .enumerate()
        .map(|row| -chance(row).ln())
        .sum();
    let [train, test] = ["train_loss", "test_loss"]
        .map(|name| figures(&folder.json("results/results.json"), name)[0][59]);
    assert!(
        (loss - (28.0 * train + 12.0 * test)).abs() < 1e-2,
        "{loss}, {train}, {test}"
    );
}

#[test]
fn new_rows_need_only_the_used_columns_in_any_order() {
    let folder = trained();
    folder.write(
        "new.csv",
        "Colour;note;Weight\nRED;x;1190 kg\n\nblue;y;1190\nred;z;1010 kg\ngreen;;NA\n",
    );
    let output = folder.command("predict --csv new.csv").output().unwrap();
    let [predicted, warnings] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert_eq!(column(&predicted, 0), ["2", "4", "5", "6"], "{warnings}");
    assert_eq!(column(&predicted, 1)[..3], ["'=big", "-1", "-1"]);
    assert!(warnings.contains(r#"line 6: "green""#), "{warnings}");

    for (rows, expected) in [
        ("colour,weight\nred,2600 lb\n", r#"line 2: "2600 lb""#),
        ("colour,weight\nred,1e60\n", "too far"),
        ("colour,size\nred,3\n", r#"no column "weight""#),
        ("colour,weight\n", "no rows"),
    ] {
        folder.write("new.csv", rows);
        let message = folder.refusal("predict --csv new.csv");
        assert!(message.contains(expected), "{message}");
    }
    assert!(
        folder
            .refusal("predict --csv table.csv --out ./table.csv")
            .contains("overwrite")
    );
    assert!(
        folder
            .refusal("predict --csv table.csv --model nowhere")
            .contains("train --csv")
    );
    let layout = folder.text("results/columns.json");
    folder.write(
        "results/columns.json",
        layout.replace(r#""blue""#, r#""blue", "pink""#),
    );
    assert!(
        folder
            .refusal("predict --csv table.csv")
            .contains("model.bpk")
    );
}

#[rstest]
#[case("y,x", "--label y", "x\n-3.5\n3.5\n")]
#[case("", "--no-header --label 1", "-3.5\n3.5\n")]
#[case("", "--no-header --label 1", "?,-3.5\n?,3.5\n")]
fn one_input_is_enough_with_or_without_a_header(
    #[case] header: &str,
    #[case] flags: &str,
    #[case] new: &str,
) {
    let folder = folder(&table(header, |i| {
        format!("{{y}},{}{}.5", ["-", ""][i % 2], 1 + i % 5)
    }));
    folder.run(&format!(
        "train --csv table.csv --lr 0.02 --epochs 20 {flags}"
    ));
    folder.write("new.csv", new);
    assert_eq!(column(&folder.run("predict --csv new.csv"), 1), ["a", "b"]);
}
