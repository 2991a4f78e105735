use std::fs;

use rstest::rstest;

use crate::support::{Folder, figures, gzip, idx};

const COMPARE: &str = "compare --dataset mnist --data-dir mnist --epochs 1";
const IMAGES: &str = "mnist/t10k-images-idx3-ubyte";

#[rstest]
#[case("mnist/t10k-images-idx3-ubyte.gz", true)]
#[case("mnist/t10k-images-idx3-ubyte.gz", false)]
#[case("mnist/t10k-images.idx3-ubyte", false)]
fn a_file_reads_the_same_however_it_was_unpacked(#[case] name: &str, #[case] gzipped: bool) {
    let folder = Folder::with_tiny_mnist();
    folder.run(&format!("{COMPARE} --out plain"));
    let bytes = folder.read(IMAGES);
    fs::remove_file(folder.path(IMAGES)).unwrap();
    folder.write(name, if gzipped { gzip(&bytes) } else { bytes });
    folder.run(&format!("{COMPARE} --out other"));
    let [plain, other] = ["plain", "other"].map(|out| folder.json(&format!("{out}/results.json")));
    assert_eq!(figures(&plain, "test_loss"), figures(&other, "test_loss"));
}

#[rstest]
#[case::cut(|b: Vec<u8>| b[..100].to_vec(), "truncated")]
#[case::cut_in_the_header(|b: Vec<u8>| b[..6].to_vec(), "truncated")]
#[case::empty(|_| Vec::new(), "truncated")]
#[case::cut_gzip(|b: Vec<u8>| gzip(&b)[..30].to_vec(), "truncated")]
#[case::a_web_page(|_| b"<html>404</html>".to_vec(), "not an IDX file of images")]
#[case::huge(|_| idx(&[u32::MAX; 3], &[]), "over the limit")]
#[case::too_few(|_| idx(&[1, 4, 4], &[0; 16]), "has 50 labels")]
#[case::another_size(|_| idx(&[50, 1, 1], &[0; 50]), "differ in size")]
fn a_damaged_file_is_named(#[case] damage: fn(Vec<u8>) -> Vec<u8>, #[case] cause: &str) {
    let folder = Folder::with_tiny_mnist();
    folder.write(IMAGES, damage(folder.read(IMAGES)));
    let message = folder.refusal(COMPARE);
    assert!(
        message.contains("t10k-images-idx3-ubyte") && message.contains(cause),
        "{message}"
    );
}

#[test]
fn a_missing_file_is_named() {
    let folder = Folder::with_tiny_mnist();
    fs::remove_file(folder.path(IMAGES)).unwrap();
    assert!(
        folder
            .refusal(COMPARE)
            .contains("t10k-images-idx3-ubyte is missing")
    );
}

#[test]
fn offline_the_message_names_the_flag() {
    let folder = Folder::new();
    assert!(
        folder
            .refusal("compare --dataset mnist")
            .contains("--data-dir")
    );
    assert!(!folder.path("cache").exists());
}
