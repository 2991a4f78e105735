use rstest::rstest;

use crate::support::{Folder, TINY};

#[rstest]
#[case("schedules", "rate.svg", "sgd, inverse_sqrt")]
#[case("range-test", "range-test-loss.svg", "adasmooth")]
#[case("reload", "reload-adadelta.svg", "full resume")]
#[case("epoch-cost", "report.html", "bare passes")]
fn each_figure_is_drawn(#[case] figure: &str, #[case] file: &str, #[case] expected: &str) {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!("figure {figure} {TINY} --epochs 2"));
    assert!(folder.text(&format!("results/{file}")).contains(expected));
    assert!(folder.text("results/report.html").contains(expected));
}
