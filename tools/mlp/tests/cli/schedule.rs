use rstest::rstest;

use crate::support::Folder;

const JSON: &str = r#"{"kind":"linear","initial_lr":1,"total_steps":2}"#;
const CSV: &str = "step,lr\n0,1.0\n1,0.5\n2,0.0\n3,0.0\n";

#[rstest]
#[case(JSON)]
#[case("config.json")]
#[case("config.toml")]
#[case("windows.json")]
fn a_schedule_prints_as_csv(#[case] config: &str) {
    let folder = Folder::new();
    folder.write("config.json", JSON);
    folder.write(
        "config.toml",
        "kind = 'linear'\r\ninitial_lr = 1\r\ntotal_steps = 2\r\n",
    );
    let utf16 = format!("\u{feff}{JSON}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<u8>>();
    folder.write("windows.json", utf16);
    assert_eq!(folder.run(&format!("schedule {config} --steps 4")), CSV);
}

#[rstest]
#[case(JSON, 1)]
#[case(r#"{"kind":"constant","lr":0}"#, 50)]
#[case(
    r#"{"kind":"triangular","base_lr":0,"max_lr":1,"step_size":7}"#,
    1_000_000
)]
fn a_schedule_draws_as_a_small_svg(#[case] config: &str, #[case] steps: u64) {
    let folder = Folder::new();
    folder.run(&format!(
        "schedule {config} --steps {steps} --out chart.svg"
    ));
    let svg = folder.text("chart.svg");
    assert!(svg.starts_with("<svg") && svg.contains("#0072B2") && svg.len() < 30_000);
}

#[test]
fn a_bad_schedule_is_one_line_that_names_the_option() {
    let folder = Folder::new();
    let message =
        folder.refusal(r#"schedule {"kind":"cosine","initial_lr":1,"total_steps":0} --steps 4"#);
    assert!(message.contains("`total_steps`"), "{message}");
    folder.write("bad.toml", "kind = 'constant'\nlr = \n");
    assert!(
        folder
            .refusal("schedule bad.toml --steps 4")
            .contains("line 2")
    );
}

#[test]
fn a_schedule_by_name_is_fitted_to_the_steps() {
    let folder = Folder::new();
    assert_eq!(
        folder.run("schedule Linear --steps 2 --lr 0.5"),
        "step,lr\n0,0.5\n1,0.25\n"
    );
    assert!(
        folder
            .refusal("schedule cosine --steps 2 --out s.png")
            .contains(".svg")
    );
    assert!(!folder.path("s.png").exists());
}
