//! A user's own table.

use rstest::rstest;

use crate::support::Folder;

const COMPARE: &str = "compare --csv table.csv --label ripe --optimizer adam --lr 0.02 --epochs 20";

/// Ripe where the weight is above 3, which the label has to be learnt from.
fn clean() -> String {
    let row = |i: usize| {
        let weight = 0.25 + (i * 7 % 24) as f64 / 4.0;
        let ripe = if weight > 3.0 { "yes" } else { "no" };
        format!(
            "{weight},{},{},{ripe}\n",
            ["café", "tea", "milk"][i % 3],
            i % 5
        )
    };
    "weight,kind,shelf,ripe\n".to_owned() + &(0..60).map(row).collect::<String>()
}

fn with_table(bytes: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::new();
    folder.write("table.csv", bytes);
    folder
}

fn each_line(text: &str, change: impl Fn(usize, &str) -> String) -> String {
    text.lines()
        .enumerate()
        .map(|(index, line)| change(index, line) + "\n")
        .collect()
}

fn with_line_5(line: &str) -> String {
    each_line(&clean(), |index, old| {
        if index == 4 { line } else { old }.to_owned()
    })
}

#[test]
fn a_clean_table_is_described_and_learnt() {
    let folder = with_table(clean());
    let output = folder.run(COMPARE);
    for expected in [
        r#""ripe": 2 classes"#,
        r#""weight": numeric"#,
        r#""kind": categorical, 3 values"#,
        "42 training and 18 test",
    ] {
        assert!(output.contains(expected), "{output}");
    }
    let accuracy = &folder.json("results/results.json")["runs"][0]["epochs"][19]["test_accuracy"];
    assert!(accuracy.as_f64().unwrap() > 0.85);
}

#[rstest]
#[case::bom(|t: String| format!("\u{feff}{t}").into())]
#[case::utf16(|t: String| format!("\u{feff}{t}").encode_utf16().flat_map(u16::to_le_bytes).collect())]
#[case::utf16_big_endian(|t: String| t.encode_utf16().flat_map(u16::to_be_bytes).collect())]
#[case::windows_1252(|t: String| t.chars().map(|c| c as u8).collect())]
#[case::decimal_commas(|t: String| t.replace(',', ";").replace('.', ",").into())]
#[case::tabs(|t: String| t.replace(',', "\t").into())]
#[case::crlf(|t: String| t.replace('\n', "\r\n").into())]
#[case::spaces(|t: String| t.replace(',', " , ").into())]
#[case::quotes(|t: String| each_line(&t, |_, line| format!("\"{}\"", line.replace(',', "\",\""))).into())]
#[case::blank_rows(|t: String| t.replace("no\n", "no\n\n,,,\n").into())]
#[case::title(|t: String| format!("Ripe\nHarvest, 2026\n\n{t}").into())]
#[case::padded_title(|t: String| format!("ripe,,,\n,,,\n{t}").into())]
#[case::excel_hint(|t: String| format!("sep=;\n{}", t.replace(',', ";")).into())]
#[case::label_spelling(|t: String| t.replace("ripe", " RIPE ").into())]
#[case::trailing_delimiters(|t: String| t.replace('\n', ",\n").into())]
#[case::pandas_index(|t: String| each_line(&t, |i, line| if i == 0 { format!(",{line}") } else { format!("{i},{line}") }).into())]
#[case::text_ids(|t: String| each_line(&t, |i, line| format!("item{i},{line}")).into())]
fn a_file_as_people_save_it_gives_the_clean_result(#[case] save: fn(String) -> Vec<u8>) {
    let [clean, saved] = [clean().into_bytes(), save(clean())].map(|bytes| {
        let folder = with_table(bytes);
        folder.run(COMPARE);
        folder.text("results/results.json")
    });
    assert!(clean == saved);
}

#[rstest]
#[case(with_line_5("?,tea,1,no"), r#""weight": numeric, 1 missing"#)]
#[case(with_line_5("1,,1,no"), "4 values, one of them for 1 missing")]
#[case(with_line_5("1,tea,1,"), "Left out 1 rows whose label is missing")]
#[case(each_line(&clean(), |i, line| format!("{line},x{i}")), r#""x0": left out, because it has another value in every row"#)]
fn what_is_missing_or_left_out_is_reported(#[case] table: String, #[case] expected: &str) {
    let output = with_table(table).run(COMPARE);
    assert!(
        output.contains(expected) && !output.contains("diverged"),
        "{output}"
    );
}

#[rstest]
#[case(
    with_line_5("heavy,tea,1,no"),
    r#"line 5: "heavy" in column "weight" is not a number"#
)]
#[case(
    with_line_5("\n\n1,tea,no"),
    "line 7 has 3 cells, but the header has 4"
)]
#[case(with_line_5("1,tea,1,\"no"), "line 5 opens a quote")]
#[case(clean().replace("ripe", "done"), r#"its columns are "weight", "kind", "shelf", "done""#)]
#[case(clean().replace("shelf", "ripe"), "both column 3 and column 4")]
#[case(clean().replace("yes", "no"), r#"only one class, "no""#)]
#[case(each_line(&clean(), |i, line| if i == 0 { line.into() } else { format!("{line}{i}") }), "60 distinct values in 60 rows")]
#[case("a;ripe\n1;x\n1,250;y\n2;x\n3;y\n".into(), r#"line 3: "1,250" in column "a" could have a decimal mark or"#)]
#[case("a,".repeat(5_000) + "ripe\n", "over the limit of 5000")]
#[case("a,ripe\n".to_owned() + &(0..30_000).map(|i| format!("v{},{}\n", i / 2, i % 2)).collect::<String>(), "limit of 10000")]
#[case("weight,ripe\n".into(), "0 rows")]
#[case(String::new(), "no header")]
#[case("PK\u{3}\u{4}\0\0".into(), "not a text file")]
fn what_is_wrong_or_ambiguous_is_named(#[case] table: String, #[case] expected: &str) {
    let message = with_table(table).refusal(COMPARE);
    assert!(
        message.contains("table.csv") && message.contains(expected),
        "{message}"
    );
}

#[rstest]
#[case(
    with_line_5("heavy,tea,1,no"),
    "--categorical weight",
    r#""weight": categorical"#
)]
#[case(
    with_line_5("heavy,tea,1,no"),
    "--ignore WEIGHT",
    r#""shelf": numeric"#
)]
#[case("a;ripe\n1;x\n1,250;y\n2;x\n3;y\n".into(), "--decimal comma", r#""a": numeric"#)]
fn a_flag_settles_it(#[case] table: String, #[case] flag: &str, #[case] expected: &str) {
    assert!(
        with_table(table)
            .run(&format!("{COMPARE} {flag}"))
            .contains(expected)
    );
}

#[test]
fn a_file_past_the_limit_is_refused_unread() {
    let folder = with_table("");
    std::fs::File::create(folder.path("table.csv"))
        .unwrap()
        .set_len(513 << 20)
        .unwrap();
    assert!(folder.refusal(COMPARE).contains("limit of 512 MiB"));
}

#[test]
fn a_stray_byte_in_utf_8_is_named() {
    let table = [clean().as_bytes(), b"1,t\xe9,1,no\n"].concat();
    assert!(
        with_table(table)
            .refusal(COMPARE)
            .contains("line 62 has a byte")
    );
}
