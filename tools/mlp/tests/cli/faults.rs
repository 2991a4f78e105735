//! Tables that are easily misread.

use rstest::rstest;

use crate::support::{Folder, figures};

pub const COMPARE: &str = "compare --csv table.csv --optimizer adam --epochs 1";

/// Forty rows. In them `{x}` stands for noise, and `{y}` for two classes in turn.
pub fn table(header: &str, row: impl Fn(usize) -> String) -> String {
    let line = |i: usize| {
        let noise = format!("{:.2}", (i as f64 * 12.9898).sin());
        row(i)
            .replace("{x}", &noise)
            .replace("{y}", ["a", "b"][i % 2])
            + "\n"
    };
    format!("{header}\n{}", String::from_iter((0..40).map(line)))
}

/// With a column "c" before the noise and the label.
pub fn with_c<T: ToString>(cell: impl Fn(usize) -> T) -> String {
    table("c,x,y", |i| cell(i).to_string() + ",{x},{y}")
}

pub fn cycle(values: &'static [&'static str]) -> impl Fn(usize) -> &'static str {
    move |i| values[i % values.len()]
}

fn labelled(labels: &'static [&'static str]) -> String {
    table("x,y", |i| format!("{{x}},{}", cycle(labels)(i)))
}

pub fn folder(table: &str) -> Folder {
    let folder = Folder::new();
    folder.write("table.csv", table);
    folder
}

/// The notes, which come before the results, and the warnings, which follow them.
pub fn read(table: &str, flags: &str) -> (String, String) {
    let label = if flags.contains("--label") {
        ""
    } else {
        "--label y"
    };
    let output = folder(table).run(&format!("{COMPARE} {label} {flags}"));
    let (notes, rest) = output.split_once("| method").unwrap();
    assert!(!notes.contains("Warning"));
    let warnings = rest
        .lines()
        .filter(|line| line.starts_with("Warning") && !line.contains("steps"));
    (notes.to_owned(), warnings.collect())
}

/// An empty `warning` means that there is none.
pub fn assert_is_read(table: &str, flags: &str, note: &str, warning: &str) {
    let (notes, warnings) = read(table, flags);
    assert!(notes.contains(note), "{notes}");
    assert!(
        warnings.contains(warning) && warning.is_empty() == warnings.is_empty(),
        "{warnings}"
    );
}

#[rstest]
#[case::row_numbers(with_c(|i| i + 1), "", r#""c": left out, because it numbers the rows"#, "")]
#[case::row_numbers_with_gaps(with_c(|i| 300 + 3 * i + i % 3), "", r#""c": left out"#, "")]
#[case::camel_case_id(table("PassengerId,x,y", |i| format!("{},{{x}},{{y}}", i * 7919 % 10_007)), "", r#""PassengerId": left out"#, "")]
#[case::index_in_a_name(table("body mass index,y", |i| format!("{},{{y}}", i * 7919 % 10_007)), "", r#"index": numeric"#, "")]
#[case::kept_numbers(with_c(|i| i + 1), "--keep c", r#""c": numeric"#, "")]
#[case::kept_text(with_c(|i| format!("t{i}")), "--keep 1", r#""c": categorical, 40"#, "")]
#[case::the_only_input(table("x,y", |i| format!("{i},{{y}}")), "", r#""x": numeric"#, "is the only input")]
#[case::sorted_like_the_classes(table("c,y", |i| format!("{},{}", 900 + 37 * i * i, i / 20)), "", r#""c": numeric"#, "the scores are too good")]
#[case::headerless(table("", |_| "{x},1.5,{y}".into()), "--label 3", "28 training and 12 test", "first row looks like data")]
#[case::headerless_words(table("", |i| format!("v{},{{y}}", i % 3)), "--label a", "28 training and 12 test", "column 2 as the label")]
#[case::headerless_decimal_commas(table("", |i| format!("{{y}};{},5;2,5", i % 7)), "--no-header --label 1", "Column number 2: numeric", "")]
#[case::no_header(table("", |i| format!("{{x}},{}", 1 + i % 2)), "--no-header --label 2", "Label number 2: 2 classes", "")]
#[case::header_all_the_same(table("0.5,a", |_| "{x},{y}".into()), "--header --label a", r#""0.5": numeric"#, "")]
#[case::two_files_joined(labelled(&["a", "b"]).repeat(2), "", "Skipped 1 repeats of the header", "")]
#[case::years_are_names(table("2019,2020,2021", |i| format!("{{x}},0.5,{}", i % 2)), "--label 2021", r#""2019": numeric"#, "")]
#[case::label_case(labelled(&["True", "False", "TRUE", "false"]), "", "2 classes", r#""True" and "TRUE" count as one"#)]
#[case::unicode_forms(with_c(cycle(&["café", "cafe\u{301}", "ＣＡＦÉ", "a b", "A\u{a0} b"])), "", "categorical, 2 values", "count as one")]
#[case::exact_text(labelled(&["a", "A"]), "--exact-text", "2 classes", "")]
#[case::regression(table("x,y", |i| format!("{{x}},10.{}", i % 10)), "", "10 classes", "no regression")]
#[case::near_unique(with_c(|i| format!("2024-01-01 10:{:02}", i.min(37))), "", "left out, because it has 38 values in 40", "")]
#[case::tickets(with_c(|i| format!("{}{}", cycle(&["", "", "", "PC "])(i), 17_000 + i % 16)), "", "categorical, 16 values", "none of that column is read as one")]
#[case::three_plus(with_c(cycle(&["0", "1", "2", "3+"])), "", "categorical, 4 values", r#""3+" in column "c""#)]
#[case::word_among_few_numbers(with_c(|i| if i == 3 { "many".into() } else { (i % 4).to_string() }), "", "categorical, 5 values", r#"line 5: "many""#)]
#[case::three_header_rows(table("x\tz\ty\nc\tc\td\n\t\tclass", |i| format!("{{x}}\t{}\t{{y}}", i % 3)), "", "28 training and 12 test", "skipped: line 2 and line 3")]
#[case::a_row_of_units(table("x,c,y\nkg,,", |i| format!("{{x}},v{},{{y}}", i % 3)), "", r#""x": numeric."#, "skipped: line 2.")]
#[case::a_survey(table("c,age,y\nResponse,Response,Response", |i| format!("{},{},{{y}}", cycle(&["Yes", "No", "No"])(i), cycle(&["30-44", "45-60"])(i / 3))), "", "2 classes", "skipped: line 2.")]
#[case::units_above_amounts(table("x,y\nUSD,class", |i| format!("${}.50,{{y}}", i % 17)), "", "2 classes", "skipped: line 2.")]
#[case::a_rare_class_comes_first(table("c,x,y\nrare,0.5,z", |i| format!("v{},{{x}},{{y}}", i % 3)), "", "3 classes", r#""z", the first on line 2"#)]
#[case::a_list_to_ignore(table("a,b,x,y", |_| "1,2,{x},{y}".into()), "--ignore a,2", "2 classes, \"a\", \"b\".\nColumn \"x\"", "")]
#[case::a_name_with_a_comma(table("\"a,b\",a,b,y", |_| "1,{x},2,{y}".into()), "--ignore a,b", "\"b\".\nColumn \"a\": numeric", "")]
#[case::r_row_names(table(r#""x","y""#, |i| format!(r#""{}",{{x}},"{{y}}""#, i + 1)), "", r#""x": numeric"#, "")]
#[case::r_spaces(table(r#""x" "y""#, |i| format!(r#""car {i}" {{x}} "{{y}}""#)), "", r#""x": numeric"#, "")]
#[case::several_lines(with_c(cycle(&["ok", "ok", "\"Hi, \"\"Bob\"\",\nthanks, bye\""])), "", "28 training and 12 test", "")]
#[case::ditto_marks(with_c(|i| if i / 2 == 3 { "\"" } else { "ok" }), "", "27 training and 12 test", "runs on from line 8")]
#[case::two_unnamed(table(",,x,z,y", |i| format!("{},{},{{x}},1,{{y}}", i / 2, i % 3)), "", r#""x": numeric"#, "")]
#[case::sodium(labelled(&["Na", "K", "Ca"]), "", "2 classes", r#"label is "Na" are left out"#)]
#[case::sodium_is_a_class(labelled(&["Na", "K", "NA"]), "--missing NA", r#"2 classes, "Na", "K""#, "")]
#[case::a_code_is_missing(with_c(cycle(&["1.5", "-999.0"])), "--missing -999,?", "numeric, 20 missing", "")]
#[case::total(labelled(&["a", "b"]) + "78,Total\n", "", "3 classes", "Line 42 looks like a row of totals")]
#[case::misspelt_class(labelled(&["a", "b"]) + "0.1,bb\n", "", "3 classes", r#""bb", the first on line 42"#)]
#[case::far_out(with_c(|i| if i == 3 { 1e12 } else { (i % 5) as f64 }), "", r#""c": numeric"#, "line 5")]
fn it_is_read_as_meant(
    #[case] table: String,
    #[case] flags: &str,
    #[case] note: &str,
    #[case] warning: &str,
) {
    assert_is_read(&table, flags, note, warning);
}

#[rstest]
#[case::among_counts(with_c(|i| if i == 3 { "many".into() } else { (i % 17).to_string() }), r#"line 5: "many""#)]
#[case::among_measurements(with_c(cycle(&["0.5", "1.5", "2", "<0.1"])), r#"line 5: "<0.1""#)]
#[case::headerless(table("", |_| "{x},1.5,{y}".into()), "give --no-header")]
fn what_cannot_be_told_is_refused(#[case] table: String, #[case] expected: &str) {
    let message = folder(&table).refusal(&format!("{COMPARE} --label y"));
    assert!(message.contains(expected), "{message}");
}

#[test]
fn a_huge_value_is_named_in_training_and_test_rows_alike() {
    let mut refusals = 0;
    for row in 0..8 {
        let folder = folder(&with_c(|i| if i == row { 3.4e38 } else { 0.01 * i as f64 }));
        let output = folder
            .command(&format!("{COMPARE} --label y"))
            .output()
            .unwrap();
        refusals += usize::from(!output.status.success());
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            text.contains(&format!("line {}: ", row + 2)) && !text.contains("diverged"),
            "{text}"
        );
    }
    assert!((1..8).contains(&refusals));
}

#[test]
fn sorted_noise_is_not_learnt_from_the_row_numbers() {
    let folder = folder(&table("n,x,y", |i| format!("{},{{x}},{}", i + 1, i / 20)));
    let [left_out, kept] = ["", "--keep n"].map(|flag| {
        folder.run(&format!(
            "compare --csv table.csv --label y --optimizer adam --lr 0.02 --epochs 40 {flag}"
        ));
        figures(&folder.json("results/results.json"), "test_accuracy")[0][39]
    });
    assert!(left_out < 0.8 && kept > 0.9, "{left_out} {kept}");
}

/// The first release wrote it after two epochs. It dropped the body mass index, used the row numbers
/// and the dates, and had four classes.
#[test]
fn a_run_whose_table_is_now_read_differently_names_the_flag_that_resumes_it() {
    let folder = folder(include_str!("../fixtures/old-reading/table.csv"));
    folder.write_checkpoint(
        2,
        include_bytes!("../fixtures/old-reading/checkpoint.descent"),
    );
    let train = "train --csv table.csv --label y --epochs 3 --resume";
    assert!(folder.refusal(train).contains("add --old-reading"));
    assert!(
        !folder
            .refusal(&format!("{train} --old-reading --seed 1"))
            .contains("--old-reading")
    );
    assert!(
        folder
            .run(&format!("{train} --old-reading"))
            .contains("Resuming at step 2")
    );
}

/// It was saved when the second header row was a third class. The loss is the one that its own version went on to.
#[test]
fn a_run_that_trained_on_a_header_row_resumes_as_it_began() {
    let folder = folder(include_str!("../fixtures/third-release/table.csv"));
    let checkpoint = include_bytes!("../fixtures/third-release/checkpoint.descent");
    folder.write_checkpoint(2, checkpoint);
    let train = "train --csv table.csv --label y --epochs 4";
    let output = folder.run(&format!("{train} --resume"));
    for said in [
        "Resuming at step 2",
        "3 classes",
        "read its table differently",
    ] {
        assert!(output.contains(said), "{output}");
    }
    let loss = figures(&folder.json("results/results.json"), "train_loss")[0][3];
    assert!((loss - 1.114753).abs() < 1e-5, "{loss}");
    assert!(
        folder
            .run(&format!("{train} --out new"))
            .contains("2 classes")
    );
}
