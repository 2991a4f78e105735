//! Columns of money and of measurements with units.

use rstest::rstest;

use crate::faults::{COMPARE, assert_is_read, cycle, folder, table, with_c};
use crate::support::figures;

/// In cents. The class decides its size.
fn amount(row: usize) -> usize {
    1_234_567_890 * (1 + row % 2) + row * row * 7_919_111 % 900_000_000
}

/// The digits of `amount`, in groups of these sizes from the right, of which the last repeats.
fn grouped(amount: usize, sizes: &[usize], [separator, mark]: [&str; 2]) -> String {
    let (mut digits, mut groups) = ((amount / 100).to_string(), Vec::new());
    while !digits.is_empty() {
        let size = sizes[groups.len().min(sizes.len() - 1)];
        groups.insert(0, digits.split_off(digits.len().saturating_sub(size)));
    }
    format!("{}{mark}{:02}", groups.join(separator), amount % 100)
}

fn losses(cell: impl Fn(usize) -> String, flags: &str) -> Vec<Vec<f64>> {
    let folder = folder(&table("c;k;y", |i| format!("{};{};{{y}}", cell(i), i % 3)));
    folder.run(&format!("{COMPARE} --label y {flags}"));
    figures(&folder.json("results/results.json"), "train_loss")
}

#[rstest]
#[case("R$ {}", &[3], [".", ","])]
#[case("{} zł", &[3], ["\u{a0}", ","])]
#[case("₹{}", &[3, 2], [",", "."])]
#[case("Rs. {}/-", &[3, 2], [",", "."])]
#[case("{}", &[3, 2], [",", "."])]
#[case("{}元", &[4], [",", "."])]
#[case("CHF {}", &[3], ["'", "."])]
#[case("₩{}", &[3], [",", "."])]
#[case("{} kg", &[20], ["", "."])]
#[case("{}km/h", &[3], ["\u{2009}", ","])]
#[case("kWh {}", &[20], ["", "."])]
fn a_shared_unit_gives_the_result_of_bare_numbers(
    #[case] form: &str,
    #[case] sizes: &[usize],
    #[case] marks: [&str; 2],
) {
    let written = losses(
        |i| form.replace("{}", &grouped(amount(i), sizes, marks)),
        "",
    );
    assert_eq!(
        written,
        losses(|i| grouped(amount(i), &[20], ["", "."]), "")
    );
}

#[rstest]
#[case(" $-   ", "", "0")]
#[case("-", "--dash zero", "0")]
#[case("–", "", "")]
fn a_dash_is_zero_beside_a_currency_or_on_request(
    #[case] dash: &str,
    #[case] flags: &str,
    #[case] meant: &str,
) {
    let with = |dash: &str, flags| {
        losses(
            |i| {
                if i % 4 == 0 {
                    dash.into()
                } else {
                    format!("${}", amount(i))
                }
            },
            flags,
        )
    };
    assert_eq!(with(dash, flags), with(meant, ""));
}

#[rstest]
#[case::a_bare_dash(with_c(cycle(&["1.5", "-", "2"])), "", "13 missing", "give --dash zero")]
#[case::a_dash_that_is_explained(with_c(cycle(&["1.5", "-", "2"])), "--dash missing", "13 missing", "")]
#[case::plurals(with_c(cycle(&["1 year", "2 years", "0"])), "", r#"numeric, in "year""#, "")]
#[case::a_scale_in_words(with_c(cycle(&["1 year", "2 years", "3 years", "10+ years"])), "", "categorical, 4", "")]
#[case::few_spans(with_c(cycle(&["1 day", "2 weeks", "1 month"])), "", "categorical, 3", "")]
#[case::shops(with_c(|i| format!("Store {}", i % 15)), "", "categorical, 15", "")]
#[case::seats(with_c(|i| format!("{}{}", i % 5, cycle(&["A", "B", "C"])(i))), "", "categorical, 15", "")]
#[case::ranks(with_c(|i| format!("{}1{}", i % 7, cycle(&["st", "th"])(i))), "", "categorical, 14", "")]
#[case::an_unknown_notation(with_c(|i| format!("{}±{i}", 500 + i)), "", "could not be read as numbers", r#"line 2: "500±0""#)]
fn what_a_column_was_taken_for_is_said(
    #[case] table: String,
    #[case] flags: &str,
    #[case] note: &str,
    #[case] warning: &str,
) {
    assert_is_read(&table, flags, note, warning);
}

#[rstest]
#[case("{} kg", "{} lb")]
#[case("${}", "€{}")]
#[case("USD {}", "EUR {}")]
#[case("{} mW", "{} MW")]
#[case("{} Mb", "{} MB")]
#[case("{} kb/s", "{} kB/s")]
#[case("{}cm", "{}")]
fn mixed_units_are_an_error_that_names_two_cells(#[case] usual: &str, #[case] odd: &str) {
    let cell =
        |i: usize| (if i == 7 { odd } else { usual }).replace("{}", &(50 + 3 * i).to_string());
    let message = folder(&with_c(cell)).refusal(&format!("{COMPARE} --label y"));
    let names = |row: usize| message.contains(&format!("line {}: {:?}", row + 2, cell(row)));
    assert!(names(0) && names(7), "{message}");
}

/// It was saved when the column in kilograms was left out, and when `exp_range` fell short of its peak. The loss is
/// the one that its own version went on to.
#[test]
fn a_run_that_read_no_units_resumes_as_it_began() {
    let folder = folder(include_str!("../fixtures/second-release/table.csv"));
    let checkpoint = include_bytes!("../fixtures/second-release/checkpoint.descent");
    folder.write_checkpoint(14, checkpoint);
    let train = "train --csv table.csv --label y --schedule exp_range --lr 0.1 --epochs 16";
    let output = folder.run(&format!("{train} --resume"));
    assert!(
        output.contains("Resuming at step 14") && output.contains("read its table differently")
    );
    let loss = figures(&folder.json("results/results.json"), "train_loss")[0][15];
    assert!((loss - 0.729330).abs() < 1e-5, "{loss}");
    assert_eq!(folder.run("predict --csv table.csv").lines().count(), 41);
    assert!(
        folder
            .run(&format!("{train} --out new"))
            .contains(r#""weight": numeric, in "kg""#)
    );
}
