//! The table of a comparison.

use anyhow::Result;

use super::Table;
use super::comparison::Comparison;
use super::spread::Spread;
use super::verdict::Verdict;
use crate::book::{self, EARLY_EPOCHS};
use crate::presets;
use crate::results::{Epoch, History, Outcome};
use crate::training::batches_per_epoch;
use crate::tuning::to_digits;

type Accuracy = fn(&Epoch) -> f64;

/// Without a `verdict` it has the columns of the book's tables.
pub fn table(comparison: &Comparison<'_>, verdict: Option<&Verdict<'_>>) -> Result<Table> {
    let (data, epochs) = (comparison.data, comparison.epochs as usize);
    let methods = Vec::from_iter(comparison.methods());
    let book_methods = book::methods(batches_per_epoch(data));
    let book_row = |runs: &[Outcome<'_>]| {
        book_methods
            .iter()
            .position(|method| method == runs[0].method)
    };
    let has_book_rows =
        data.batch_size == book::BATCH_SIZE && methods.iter().any(|runs| book_row(runs).is_some());
    let book = data.book.filter(|_| has_book_rows);
    let [guessing_training, guessing] = data
        .guessing_accuracies()
        .map(|accuracy| format!("{:.2}", 100.0 * accuracy));

    let mut rows = vec![Vec::new(); 1 + methods.len() + usize::from(verdict.is_some())];
    let mut add = |heading: &str, cells: Vec<String>, of_guessing: &str| {
        let column = [heading.to_owned()]
            .into_iter()
            .chain(cells)
            .chain([of_guessing.to_owned()]);
        rows.iter_mut()
            .zip(column)
            .for_each(|(row, cell)| row.push(cell));
    };
    let each = |cell: &dyn Fn(&[Outcome<'_>]) -> String| {
        Vec::from_iter(methods.iter().map(|runs| cell(runs)))
    };

    add(
        "method",
        each(&|runs| runs[0].method.name.clone()),
        "always the commonest class",
    );
    let mut rates = each(&|runs| runs[0].method.rate());
    for (rate, runs) in rates.iter_mut().zip(&methods) {
        if verdict.is_some() && rate == runs[0].method.schedule.kind() {
            *rate += &format!(
                ", peak {:?}",
                to_digits(presets::peak(&runs[0].method.schedule, comparison.steps())?)
            );
        }
    }
    add("rate", rates, "");

    let mut add_best = |heading: &str,
                        within: usize,
                        of: Accuracy,
                        of_guessing: &str,
                        in_book: Option<[f64; 7]>| {
        let best = |history: &History| {
            history
                .epochs
                .iter()
                .take(within)
                .map(of)
                .fold(0.0, f64::max)
        };
        add(heading, each(&|runs| over_seeds(runs, best)), of_guessing);
        if let Some(figures) = in_book {
            add(
                "book",
                each(&|runs| {
                    book_row(runs).map_or_else(String::new, |row| format!("{:.2}", figures[row]))
                }),
                "",
            );
        }
    };
    let full_length = book.filter(|book| book.epochs == comparison.epochs);
    add_best(
        "best training",
        epochs,
        |e| e.train_accuracy,
        &guessing_training,
        full_length.map(|book| book.best_training),
    );
    let shows_early = epochs >= EARLY_EPOCHS && (verdict.is_none() || book.is_some());
    if shows_early {
        let heading = format!("best test in {EARLY_EPOCHS} epochs");
        add_best(
            &heading,
            EARLY_EPOCHS,
            |e| e.test_accuracy,
            &guessing,
            book.map(|book| book.best_early_test),
        );
    }
    if epochs != EARLY_EPOCHS || !shows_early {
        add_best("best test", epochs, |e| e.test_accuracy, &guessing, None);
    }
    if verdict.is_some() {
        let last = |history: &History| history.last().map_or(0.0, |epoch| epoch.test_accuracy);
        add(
            "final test",
            each(&|runs| over_seeds(runs, last)),
            &guessing,
        );
    }

    let notes = each(&|runs| {
        verdict
            .and_then(|verdict| verdict.remark(runs[0].method))
            .map_or_else(|| divergence(runs), str::to_owned)
    });
    if notes.iter().any(|note| !note.is_empty()) {
        add("note", notes, "");
    }
    Ok(Table(rows))
}

/// In percent, over the seeds that did not diverge.
fn over_seeds(runs: &[Outcome<'_>], accuracy: impl Fn(&History) -> f64) -> String {
    let sound = runs.iter().filter(|run| !run.history.diverged);
    match Spread::of(sound.map(|run| 100.0 * accuracy(&run.history)).collect()) {
        None => "diverged".to_owned(),
        Some(Spread { mean, .. }) if runs.len() == 1 => format!("{mean:.2}"),
        Some(Spread { low, mean, high }) => format!("{mean:.2} ({low:.2}–{high:.2})"),
    }
}

fn divergence(runs: &[Outcome<'_>]) -> String {
    let diverged = runs.iter().filter(|run| run.history.diverged);
    let notes: Vec<String> = diverged
        .map(|run| {
            format!(
                "seed {} diverged in epoch {}",
                run.seed,
                run.history.epochs.len() + 1
            )
        })
        .collect();
    notes.join("; ")
}
