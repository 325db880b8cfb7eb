//! Random networks, held to invariants. Runs repeat exactly, so every failure is a seed.

mod generate;
mod invariants;

use std::ops::Range;
use std::sync::Mutex;

use generate::Draft;
use invariants::Breach;

/// The seeds that a plain test run takes. `DOT16_SEEDS=FIRST..END` gives others.
const SEEDS: Range<u64> = 0..40;
/// Shrinking takes many runs, so only the first failures are shrunk.
const SHRUNK_FAILURES: usize = 2;

/// Takes out of `draft` every entry that is not needed to break the same invariant.
fn shrink(mut draft: Draft, breach: &Breach) -> Draft {
    let mut index = draft.entries.len();
    while let Some(earlier) = index.checked_sub(1) {
        index = earlier;
        let mut smaller = draft.clone();
        smaller.entries.remove(index);
        if smaller.load().is_ok()
            && invariants::check(&smaller).is_err_and(|found| found.invariant == breach.invariant)
        {
            draft = smaller;
        }
    }
    draft
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("DOT16_SEEDS") else { return SEEDS };
    let range = text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    range
        .filter(|range| !range.is_empty())
        .unwrap_or_else(|| panic!("DOT16_SEEDS is `{text}`, not FIRST..END"))
}

#[test]
fn random_networks_break_no_invariant() {
    let (seeds, failures, handovers) = (Mutex::new(seeds()), Mutex::new(Vec::new()), Mutex::new(0));
    let work = || {
        while let Some(seed) = { seeds.lock().unwrap().next() } {
            let draft = Draft::random(seed);
            match invariants::check(&draft) {
                Ok(count) => *handovers.lock().unwrap() += count,
                Err(breach) => {
                    println!("seed {seed} breaks \"{}\": {}", breach.invariant, breach.detail);
                    failures.lock().unwrap().push((draft, breach));
                }
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(work);
        }
    });
    let failures = failures.into_inner().unwrap();
    println!("{} failures; {} handovers in the other runs", failures.len(), handovers.into_inner().unwrap());
    let shrunk = std::env::var("DOT16_SHRINK").map_or(SHRUNK_FAILURES, |count| count.parse().unwrap());
    for (index, (draft, breach)) in failures.iter().enumerate() {
        let path = format!("{}/simulation-{}.toml", env!("CARGO_TARGET_TMPDIR"), draft.seed);
        let draft = if index < shrunk { shrink(draft.clone(), breach) } else { draft.clone() };
        std::fs::write(&path, format!("# It breaks \"{}\".\n{}", breach.invariant, draft.text())).unwrap();
        println!("seed {}: {path}", draft.seed);
    }
    assert!(failures.is_empty());
}
